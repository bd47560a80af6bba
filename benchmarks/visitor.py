"""A visitor without a browser: it speaks Streamlit's protocol, so that thirty fit beside the server."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from streamlit.proto.Alert_pb2 import Alert
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.asyncio.client import ClientConnection, connect
from websockets.typing import Origin, Subprotocol


class Visitor:
    def __init__(self, connection: ClientConnection, page: str, query: str) -> None:
        self._connection, self._page, self._query = connection, page, query
        self._page_hash = ""
        self._poll: tuple[str, float] | None = None
        self._asked_poll: tuple[str, float] | None = None
        self.text = ""
        """The text and chart data of the latest redraw."""
        self.errors: list[str] = []

    async def redraw(self, *, fragment: str = "") -> float:
        """Ask for the page or one fragment, as a browser does, and return the seconds that it took."""
        request = BackMsg()
        state = request.rerun_script
        state.query_string, state.page_name, state.page_script_hash = self._query, self._page, self._page_hash
        state.fragment_id, state.is_auto_rerun = fragment, bool(fragment)
        self.text, started = "", time.perf_counter()
        await self._connection.send(request.SerializeToString())
        while not self._read(ForwardMsg.FromString(await self._connection.recv(decode=False))):
            pass
        return time.perf_counter() - started

    @property
    def polling(self) -> bool:
        return self._poll is not None

    async def poll(self) -> float:
        """Wait as long as the page asks, then redraw its live part."""
        fragment, interval = self._poll or ("", 0.0)
        await asyncio.sleep(interval)
        return await self.redraw(fragment=fragment)

    def _read(self, message: ForwardMsg) -> bool:
        """True once the script has finished."""
        kind = message.WhichOneof("type")
        if kind == "new_session":
            self._asked_poll = None
        elif kind == "navigation":
            self._page_hash = message.navigation.page_script_hash
        elif kind == "page_info_changed":
            self._query = message.page_info_changed.query_string
        elif kind == "auto_rerun":
            self._asked_poll = message.auto_rerun.fragment_id, message.auto_rerun.interval
        elif kind == "script_finished" and message.script_finished == ForwardMsg.FINISHED_SUCCESSFULLY:
            self._poll = self._asked_poll  # only a whole page's run starts or ends the polling
        elif kind == "delta":
            element = message.delta.new_element
            self.text += element.markdown.body + element.alert.body + element.bidi_component.json
            if element.HasField("exception") or element.alert.format == Alert.ERROR:
                self.errors.append(element.exception.message or element.alert.body)
        return kind == "script_finished" and message.script_finished != ForwardMsg.FINISHED_EARLY_FOR_RERUN


@asynccontextmanager
async def visit(url: str, page: str, query: str = "") -> AsyncIterator[Visitor]:
    address = url.replace("http", "ws", 1) + "/_stcore/stream"
    options = {"origin": Origin(url), "subprotocols": [Subprotocol("streamlit")], "proxy": None}
    async with connect(address, max_size=None, open_timeout=60, ping_interval=None, **options) as connection:  # type: ignore[arg-type]
        yield Visitor(connection, page, query)
