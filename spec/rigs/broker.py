"""Runs dbus-broker without systemd, and prints its address.

Usage, in a private mount namespace: broker.py SOCKET CONFIG
The launcher expects a listening socket and a journal from systemd, so this script provides both.
TEST_BROKER is the path of another dbus-broker to run in place of the installed one.
"""

import os
import socket
import subprocess
import sys

path, config = sys.argv[1:]
address = "unix:path=" + path

subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)
if "TEST_BROKER" in os.environ:
    subprocess.run(["mount", "--bind", os.environ["TEST_BROKER"], "/usr/bin/dbus-broker"], check=True)
os.makedirs("/run/systemd/journal")
journal = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
journal.bind("/run/systemd/journal/socket")

if os.path.exists(path):
    os.unlink(path)
listener = socket.socket(socket.AF_UNIX)
listener.bind(path)
listener.listen(128)

if os.fork() == 0:
    os.dup2(listener.fileno(), 3)
    os.environ.update(LISTEN_FDS="1", LISTEN_PID=str(os.getpid()), DBUS_SESSION_BUS_ADDRESS=address)
    os.execvp("dbus-broker-launch", ["dbus-broker-launch", "--scope", "user", "--config-file", config])

listener.close()
print(address, flush=True)
while True:
    journal.recv(65536)
