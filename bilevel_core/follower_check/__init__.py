"""The follower check: with x fixed, is y really the follower's best reply?"""

from bilevel_core.follower_check.allowance import CapTooSmall
from bilevel_core.follower_check.verdict import Check, Verdict, check, check_pair

__all__ = ["CapTooSmall", "Check", "Verdict", "check", "check_pair"]
