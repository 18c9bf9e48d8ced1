"""Credentials and restarts, on loopback."""

# mypy: ignore-errors
# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN202, ANN204, ANN206

import concurrent.futures
import contextlib
import os
import shutil
import socket
import subprocess
import threading
import unittest
from unittest import mock

import factord
import numpy as np
from systems import Case, in_child, wait_until

ALICE, BOB = "alice-0123456789abcdef", "bob-0123456789abcdef"


def solves(client):
    np.testing.assert_allclose(client.spsolve([[4, 1], [2, 3]], [6, 8]), [1, 2])


def secret(path, text):
    path.touch(0o600)
    path.write_text(text)
    return path


class Credentials(Case):
    def certificate(self, folder, name):
        """A self-signed one, which is its own authority."""
        files = folder / f"{name}.pem", folder / f"{name}.key"
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        names = ["-subj", f"/CN={name}", "-addext", f"subjectAltName=DNS:{name}"]
        outputs = ["-out", files[0], "-keyout", files[1]]
        subprocess.run([*command.split(), *names, *outputs], check=True, capture_output=True)
        return files

    def test_tokens_name_tenants(self):
        folder = self.folder()
        tokens = secret(folder / "tokens", f"alice {ALICE}\nbob {BOB}\n")
        daemon = self.daemon("--tokens", tokens, "--store", folder / "store", address="127.0.0.1:0")
        alice = self.client(daemon.address, token=ALICE)
        with mock.patch.dict(os.environ, FACTORD_TOKEN_FILE=str(secret(folder / "b", BOB + "\n"))):
            bob = self.client(daemon.address)
        alice.factorized([[2]]).save("wing")
        self.assertRaises(factord.NotFoundError, bob.load, "wing")
        self.assertEqual(bob.stored(), [])
        self.assertEqual(alice.load("wing")([4]), 2)
        for token in (None, ALICE + "x"):
            with self.assertRaises(factord.AccessError) as caught:
                factord.Client(daemon.address, token=token)
            self.assertNotIn(ALICE, str(caught.exception))
        self.assertRaisesRegex(ValueError, "one line", factord.Client, daemon.address, token="a\nb")

    @unittest.skipUnless(shutil.which("openssl"), "it needs openssl")
    def test_tls(self):
        folder = self.folder()
        host, host_key = self.certificate(folder, "solver.test")
        user, user_key = self.certificate(folder, "alice")
        flags = ["--tls-cert", host, "--tls-key", host_key, "--tls-client-ca", user]
        tokens = secret(folder / "tokens", f"bob {BOB}\n")
        (folder / "conf").write_text("[tenant alice]\ncertificate-name = alice\n")
        flags += ["--config", folder / "conf"]
        address = self.daemon(*flags, "--tokens", tokens, address="127.0.0.1:0").address
        trust = {"tls_ca": host, "tls_name": "solver.test"}
        for proof in ({"token": BOB}, {"tls_cert": user, "tls_key": user_key}):
            client = self.client(address, **trust, **proof)
            solve = client.factorized([[2]])
            in_child(lambda c=client, s=solve: (solves(c), np.testing.assert_equal(s([4]), 2)))()
            solves(client)
        self.assertRaises(factord.AccessError, factord.Client, address, **trust)
        for wrong in ({"tls_ca": user}, {"tls_name": "other.test"}):
            with self.assertRaises(factord.UnavailableError):
                factord.Client(address, token=BOB, **trust | wrong)
        with self.assertRaisesRegex(ValueError, "cannot read the CA file"):
            factord.Client(address, tls_ca=folder / "absent")


class Relay:
    """Stands between a client and a daemon's socket, and can withhold the answers."""

    def __init__(self, path, target):
        self.listener, self.target = socket.socket(socket.AF_UNIX), target
        self.listener.bind(str(path))
        self.listener.listen()
        self.withholding, self.sockets = False, []
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while near := self.listener.accept()[0]:
                far = socket.socket(socket.AF_UNIX)
                self.sockets += [near, far]
                if far.connect_ex(self.target) != 0:
                    near.close()
                    continue
                for ends in ((near, far, False), (far, near, True)):
                    threading.Thread(target=self.copy, args=ends, daemon=True).start()

    def copy(self, source, sink, answers):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if not (answers and self.withholding):
                    sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        for end in (self.listener, *self.sockets):
            end.close()


class Restarts(Case):
    def test_factors_outlast_an_orderly_restart_and_are_lost_in_a_crash(self):
        daemon = self.daemon("--store", self.folder())
        client = self.client(daemon.address)
        solve = client.factorized([[2.0]])
        solve.save("first")
        solve.update(0, 0, 4)
        daemon.stop()
        with concurrent.futures.ThreadPoolExecutor() as pool:
            waiting = pool.submit(solve, [8])
            daemon.start()
            self.assertEqual(waiting.result(), 2)
        solve.refactor([[8.0]])
        self.assertEqual(solve([8]), 1)

        daemon.stop(kill=True)
        daemon.start()
        self.assertRaisesRegex(factord.NotFoundError, "was lost", solve, [8])
        self.assertEqual(client.load("first")([8]), 4)
        solve.close()

    def test_an_update_whose_answer_is_lost_is_applied_once(self):
        daemon = self.daemon("--store", self.folder())
        path = self.folder() / "relay"
        relay = Relay(path, daemon.address.removeprefix("unix:"))
        self.addCleanup(relay.close)
        solve, watcher = (
            self.client(f"unix:{path}").factorized([[2.0]]),
            self.client(daemon.address),
        )
        relay.withholding = True
        with concurrent.futures.ThreadPoolExecutor() as pool:
            update = pool.submit(solve.update, 0, 0, 2, add=True, name="done")
            wait_until(watcher.stored)
            daemon.stop()
            relay.withholding = False
            daemon.start()
            self.assertEqual(update.result().rank, 1)
        self.assertEqual(solve([12]), 3)

    def test_giving_up(self):
        daemon = self.daemon()
        solve = self.client(daemon.address, reconnect=0.05).factorized([[2.0]])
        patient = self.client(daemon.address)
        daemon.stop(kill=True)
        self.assertRaisesRegex(factord.UnavailableError, "cannot reach", solve, [8])
        self.assertRaises(TimeoutError, patient.spsolve, [[2]], [4], timeout=0.05)
        solve.close()
        daemon.start()
        solves(patient)
