"""The pictures of the course: each as its question is asked, and as it is answered."""
