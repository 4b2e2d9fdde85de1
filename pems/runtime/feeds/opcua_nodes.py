"""Node ids and their namespaces. An index may name another namespace after a restart; a URI never does."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from asyncua import ua
from asyncua.ua.uaerrors import UaError

from pems.base.errors import Problems, some
from pems.runtime.feeds.peers import NamespacesChanged


class Node(NamedTuple):
    """With a `uri`, the index in `id` means nothing."""

    id: ua.NodeId
    uri: str | None

    def among(self, uris: Sequence[str]) -> ua.NodeId:
        """Its id on a server with these namespaces."""
        if self.uri is None:
            return self.id
        return ua.NodeId(self.id.Identifier, ua.Int16(_index(self.uri, uris)))


def _index(uri: str, uris: Sequence[str]) -> int:
    # In a node id, a URI's semicolons and percent signs are escaped (Part 6, 5.3.1.11).
    for spelling in (uri, unquote(uri)):
        if spelling in uris:
            return uris.index(spelling)
    raise NamespacesChanged(f"it has no namespace {uri}, only {some(list(uris), 10)}")


def parsed_nodes(server: str, texts: Mapping[str, str], problems: Problems) -> dict[str, Node]:
    nodes = {}
    for name, text in texts.items():
        by_uri = re.fullmatch(r"\s*nsu=([^;]+);([isgb]=.*)", text)
        try:
            node = ua.NodeId.from_string(by_uri[2] if by_uri else text)
        except UaError:
            node = None
        if node is None or isinstance(node, ua.ExpandedNodeId):
            problems.add(
                f"service.opcua.{server}: {text!r}, for {name}, is not a node id. "
                "Write it like nsu=urn:plant:boiler1;s=Gas or ns=2;s=Gas."
            )
        else:
            nodes[name] = Node(node, by_uri[1] if by_uri else None)
    return nodes


def pinned(nodes: Iterable[Node], uris: Sequence[str], earlier: Mapping[int, str]) -> dict[int, str]:
    """The URI of each index that the nodes use. It refuses a server on which one has changed, or a URI is lacking."""
    pins = dict(earlier)
    for node in nodes:
        index = node.among(uris).NamespaceIndex
        if node.uri is not None or not index:
            continue
        now = uris[index] if index < len(uris) else None
        if now is not None:
            pins.setdefault(index, now)
        if (was := pins.get(index)) != now:
            raise NamespacesChanged(
                f"its namespace {index} was {was} and is now {now or 'absent'}. In the node ids, replace "
                f"ns={index} by nsu={was}, or by the URI that is now right, and restart the service"
            )
    return pins
