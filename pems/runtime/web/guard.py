"""What every HTTP request passes first: the rules of access, and the limit on its size."""

from collections.abc import Callable, Sequence

from pydantic_core import to_json
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pems.runtime.access import Access, Caller

LARGEST_BODY = 16 * 2**20
_TOO_LARGE = f"The request is larger than the {LARGEST_BODY // 2**20} MB allowed. Send the samples in smaller batches."
_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (b"content-security-policy", b"default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'"),
]


def answer(content: object, status: int = 200) -> Response:
    return Response(to_json(content, inf_nan_mode="null"), status, media_type="application/json")


def refusal(status: int, problems: Sequence[str]) -> Response:
    texts = [problem.encode(errors="replace").decode() for problem in problems]
    response = answer({"detail": " ".join(texts), "errors": texts}, status)
    if status == 401:
        response.headers["www-authenticate"] = "Bearer"
    return response


class Guard:
    def __init__(self, app: ASGIApp, access: Access, count_refusal: Callable[[int], object]) -> None:
        self._app, self._access, self._count_refusal = app, access, count_refusal

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers, size = dict(scope["headers"]), 0

        async def limited() -> Message:
            nonlocal size
            message = await receive()
            if (size := size + len(message.get("body", b""))) > LARGEST_BODY:
                raise HTTPException(413, _TOO_LARGE)
            return message

        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
                if message["status"] >= 400:
                    self._count_refusal(message["status"])
            await send(message)

        admitted = self._access.admit(scope["method"], scope["path"], headers)
        if not isinstance(admitted, Caller):
            await refusal(admitted[0], admitted[1:])(scope, limited, marked)
        elif int(headers.get(b"content-length", 0)) > LARGEST_BODY:
            await refusal(413, [_TOO_LARGE])(scope, limited, marked)
        else:
            scope["user"] = admitted
            await self._app(scope, limited, marked)
