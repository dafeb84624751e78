"""A scripted caster on loopback, for the faults that no real one shows on demand."""

import socketserver
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress

from tests.support.needs import program


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 512


def read_head(connection):
    """A request, up to its empty line."""
    head = b""
    while not head.endswith(b"\r\n\r\n") and (byte := connection.recv(1)):
        head += byte
    return head


def hold_open(connection):
    """Until the client leaves."""
    while connection.recv(4096):
        pass


@contextmanager
def scripted(converse, tls=None):
    """Calls `converse(socket)` in a thread for each connection, and gives the port."""

    def handle(connection, *_):
        connection.settimeout(300)
        with suppress(OSError), tls.wrap_socket(connection, server_side=True) if tls else connection as stream:
            converse(stream)

    with _Server(("127.0.0.1", 0), handle) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def replying(*pieces, heard=None, tls=None):
    """A caster that gives every request the same reply, and adds the request to `heard`."""

    def converse(connection):
        head = read_head(connection)
        if heard is not None:
            heard.append(head)
        for piece in pieces:
            connection.sendall(piece)

    return scripted(converse, tls)


def certificate(folder, name="IP:127.0.0.1"):
    """A self-signed certificate's file, and a server's context that presents it."""
    public, key = folder / "caster.pem", folder / "caster.key"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=caster"
    command = [program("openssl"), *options.split(), "-addext", f"subjectAltName={name}"]
    subprocess.run([*command, "-keyout", key, "-out", public], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(public, key)
    return public, context
