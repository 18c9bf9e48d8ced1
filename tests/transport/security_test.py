"""Who gets in: TLS, tokens, client certificates, and the Unix socket."""

import json
import os
import secrets
import shutil
import signal
import stat
import sys
import unittest
from collections.abc import Sequence
from pathlib import Path

from daemons import FRAMINGS, PROGRAMS, DaemonTest, DirectStream, RefusedError, eventually, solver

ALICE = secrets.token_hex(16)
BOB = secrets.token_hex(16)
WRONG = secrets.token_hex(16)
TLS = ("--tls-cert=host.pem", "--tls-key=host.key")


class Security(DaemonTest):
    def setUp(self) -> None:
        super().setUp()
        self.write("tokens", f"# Who may solve\nalice {ALICE}\n\nbob\t{BOB}\n")
        self.prefix: Sequence[str] = ()

    def make_certificates(self, host: str) -> None:
        self.certify("ca")
        self.certify("other")
        self.certify("host", "ca", f"IP:{host},DNS:solver.test")
        self.certify("carol", "ca")
        self.certify("dave", "ca")
        self.certify("forged", "other", "DNS:carol")
        self.write("conf", "tls-client-ca = ca.pem\n[tenant carol]\ncertificate-name = carol\n")
        self.write(
            "a.mtx",
            "%%MatrixMarket matrix coordinate real general\n2 2 4\n1 1 4\n1 2 1\n2 1 2\n2 2 3\n",
        )
        self.write("b.mtx", "%%MatrixMarket matrix array real general\n2 1\n6\n8\n")

    def solve(self, address: str, refusal: str = "", **options: str) -> None:
        """Expects (1, 2), or the refusal. A client that tried again would outlast the test."""
        variables = {f"FACTORD_{key.upper()}": value for key, value in options.items()}
        words = f"solve a.mtx --rhs b.mtx --out x.mtx --server {address}".split()
        done = self.command(
            *self.prefix, PROGRAMS / "factorctl", *words, FACTORD_RECONNECT="3600", **variables
        )
        self.assertEqual(done.returncode, 4 if refusal else 0, (options, done.stderr))
        self.assertIn(refusal, done.stderr)
        self.assertNotIn(WRONG, done.stderr)
        if not refusal:
            x = self.folder / "x.mtx"
            for found, expected in zip(x.read_text().split()[-2:], (1, 2), strict=True):
                self.assertAlmostEqual(float(found), expected, 14)
            x.unlink()

    def check_credentials(self, address: str) -> None:
        def shown(name: str) -> dict[str, str]:
            return {"tls_cert": f"{name}.pem", "tls_key": f"{name}.key"}

        self.write("token", ALICE + "\n")
        for transport in ("auto", "grpc"):
            trusting = {"tls_ca": "ca.pem", "transport": transport}
            self.solve(address, token_file="token", **trusting)
            self.solve(address, tls_name="solver.test", **shown("carol"), **trusting)
            self.solve(address, "token is not valid", token=WRONG, **trusting)
            self.solve(address, "credential is needed", **trusting)
            self.solve(address, "belongs to no tenant", **shown("dave"), **trusting)
            self.solve(address, "certificate is not valid", **shown("forged"), **trusting)
            self.solve(address, "certificate", token=ALICE, tls_name="else.test", **trusting)
            self.solve(address, "certificate", token=ALICE, tls_ca="other.pem", transport=transport)

    def make_network(self) -> Sequence[str]:
        """Joins two new namespaces. Commands run in one; returns the prefix for the other."""
        server, client = (f"factord-test-{os.getpid()}-{side}" for side in ("server", "client"))
        for name in (server, client):
            if not shutil.which("ip") or self.command("ip", "netns", "add", name).returncode != 0:
                self.skipTest("network namespaces are not permitted here")
            self.addCleanup(self.command, "ip", "netns", "delete", name)
        link = f"ip -n {server} link add wire type veth peer name wire netns {client}"
        if self.command(*link.split()).returncode != 0:
            self.skipTest("veth devices cannot be made here")
        for number, name in enumerate((server, client), 1):
            self.check("ip", "-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "wire")
            self.check("ip", "-n", name, "link", "set", "wire", "up")
        self.prefix = ("ip", "netns", "exec", client)
        return ("ip", "netns", "exec", server)

    def test_a_client_in_its_own_network_namespace(self) -> None:
        there = self.make_network()
        self.make_certificates("192.0.2.1")
        listen = "--listen=192.0.2.1:0"
        daemon = self.start(listen, "--config=conf", "--tokens=tokens", *TLS, prefix=there)
        self.check_credentials(daemon.address)
        for transport in ("auto", "grpc"):
            self.solve(daemon.address, "needs TLS", transport=transport)
        probe = (sys.executable, "-B", Path(__file__).with_name("daemons.py"), daemon.address)
        done = self.command(*self.prefix, *probe, FACTORD_PROGRAMS=str(PROGRAMS))
        self.assertEqual(done.stdout, "SERVING\n", done.stderr)

        self.assertEqual(self.command(*there, PROGRAMS / "factord", listen).returncode, 4)
        self.solve(self.start(listen, "--insecure", prefix=there).address)
        # This daemon would take the token in clear, but the client does not send it so.
        careless = self.start(listen, "--insecure", "--tokens=tokens", prefix=there)
        self.solve(careless.address, "TLS handshake failed", token=ALICE)

    def test_tls_on_loopback_and_no_secret_in_the_log(self) -> None:
        self.make_certificates("127.0.0.1")
        flags = ("--config=conf", "--tokens=tokens", "--log-level=debug", "--log-format=json")
        daemon = self.start("--listen=127.0.0.1:0", *flags, *TLS)
        self.check_credentials(daemon.address)
        self.stream(DirectStream, daemon.address, BOB, "secret-session").factored(lane=1)
        self.assertEqual(daemon.stop(), 0)
        lines = [json.loads(line) for line in daemon.log().splitlines()]
        self.assertEqual({line.get("tenant") for line in lines}, {None, "alice", "bob", "carol"})
        for secret in (ALICE, BOB, WRONG, "secret-session"):
            self.assertNotIn(secret, daemon.log())

    def test_settings_that_would_expose_the_daemon_or_a_secret(self) -> None:
        self.make_certificates("127.0.0.1")
        self.write("short", "alice brief\n")
        self.write("twice", f"alice {ALICE}\nbob {ALICE}\n")
        self.write("open", f"alice {ALICE}\n")
        (self.folder / "open").chmod(0o644)
        for status, text, *flags in (
            (4, "without TLS. To set up TLS"),
            (4, "without TLS", "--tokens=tokens"),
            (4, "without tokens or client certificates", *TLS),
            (0, "", *TLS, "--tokens=tokens"),
            (0, "", *TLS, "--config=conf"),
            (0, "", "--insecure"),
            (2, "certificate-name", *TLS, "--tls-client-ca=ca.pem"),
            (2, "TLS key dave.key", "--tls-cert=host.pem", "--tls-key=dave.key"),
            (2, "short:1: a token is", "--tokens=short"),
            (2, "twice:2: two tenants", "--tokens=twice"),
            (2, "chmod", "--tokens=open"),
        ):
            done = self.command(PROGRAMS / "factord", "--check", "--listen=0.0.0.0:0", *flags)
            self.assertEqual(done.returncode, status, (flags, done.stderr))
            self.assertIn(text, done.stderr)
            self.assertNotIn(ALICE, done.stderr)

    def test_a_session_is_closed_to_other_tenants(self) -> None:
        daemon = self.start("--listen=127.0.0.1:0", f"--listen={self.local}", "--tokens=tokens")
        handle = self.stream(DirectStream, self.local, ALICE, "s").factored()
        for framing in FRAMINGS:
            for token, code in ((ALICE, solver.CODE_OK), (BOB, solver.CODE_NOT_FOUND)):
                reply = self.stream(framing, daemon.address, token, "s").call(
                    describe={"handle": handle}
                )
                self.assertEqual(reply.outcome.code, code)
            with self.assertRaisesRegex(RefusedError, "token is not valid"):
                self.stream(framing, self.local, WRONG).call(status={})

    def test_sighup_revokes_and_never_opens(self) -> None:
        daemon = self.start("--listen=127.0.0.1:0", "--tokens=tokens", "--log-level=info")

        def reload(tokens: str) -> None:
            before = daemon.log().count("credentials")
            self.write("tokens", tokens)
            daemon.process.send_signal(signal.SIGHUP)
            self.assertTrue(eventually(lambda: daemon.log().count("credentials") > before))

        alice, bob = (self.stream(DirectStream, daemon.address, token) for token in (ALICE, BOB))
        reload("nonsense\n")
        self.assertIn("tokens:1: expected TENANT TOKEN", daemon.log())
        alice.factored()
        reload(f"bob {BOB}\nerin {WRONG}\n")
        self.assertRaises(RefusedError, alice.receive)
        bob.factored()
        self.stream(DirectStream, daemon.address, WRONG).factored()
        reload("")
        with self.assertRaisesRegex(RefusedError, "credential is needed"):
            self.stream(DirectStream, daemon.address).call(status={})

    def test_a_group_shares_the_socket_with_a_tenant_for_each_user(self) -> None:
        self.write("conf", "[tenant frank]\nuser = 61002\n")
        flags = (f"--socket-group={os.getegid()}", "--config=conf", "--log-level=debug")
        daemon = self.start(f"--listen={self.local}", *flags)
        self.assertEqual(stat.S_IMODE((self.folder / "socket").stat().st_mode), 0o660)
        if os.geteuid() != 0:
            self.skipTest("only root can connect as other users")
        self.folder.chmod(0o750)
        for user, tenant in ((61001, "uid-61001"), (61002, "frank")):
            os.seteuid(user)
            try:
                self.stream(DirectStream, self.local).factored()
            finally:
                os.seteuid(0)
            self.assertIn(f'tenant="{tenant}"', daemon.log())


if __name__ == "__main__":
    unittest.main()
