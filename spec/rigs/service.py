"""A service on libdbus for the tests to talk to. Usage: service.py ADDRESS NAME. It prints its unique name."""

import os
import sys

import dbus
from dbus.lowlevel import ErrorMessage, MethodCallMessage, MethodReturnMessage, SignalMessage
from dbus.mainloop.glib import DBusGMainLoop
from gi.repository import GLib

INTERFACE = "org.example.Service"
SCREENSHOT = "org.freedesktop.portal.Screenshot"
delayed_replies = []


def send(message, signature="", *body):
    if signature:
        message.append(*body, signature=signature)
    bus.send_message(message)


def emit(path, member, destination, signature, *body, interface=INTERFACE):
    signal = SignalMessage(path, interface, member)
    if destination:
        signal.set_destination(destination)
    send(signal, signature, *body)


def handle(_bus, call):
    if not isinstance(call, MethodCallMessage) or call.get_interface() not in (INTERFACE, SCREENSHOT):
        return dbus.lowlevel.HANDLER_RESULT_NOT_YET_HANDLED
    member, args, reply = call.get_member(), call.get_args_list(), MethodReturnMessage(call)

    if member == "Echo":
        send(reply, call.get_signature(), *args)
    elif member == "Fail":
        send(ErrorMessage(call, "org.example.Error.Broken", "it broke"), "u", 7)
    elif member == "Hold":
        delayed_replies.append(reply)
    elif member == "Release":
        while delayed_replies:
            send(delayed_replies.pop())
        send(reply)
    elif member == "Emit":  # (text, destination or "")
        emit(call.get_path(), "Said", args[1], "s", args[0])
        send(reply)
    elif member == "Flood":
        for count in range(args[0]):
            emit(call.get_path(), "Count", None, "u", count)
        send(reply)
    elif member == "Screenshot":  # A portal whose Response comes before its reply.
        sender = call.get_sender()
        token = args[1]["handle_token"]
        path = "/org/freedesktop/portal/desktop/request/%s/%s" % (sender[1:].replace(".", "_"), token)
        results = {"uri": "file:///screenshot.png"}
        emit(path, "Response", sender, "ua{sv}", 0, results, interface="org.freedesktop.portal.Request")
        send(reply, "o", path)
    elif member in ("Request", "RequestAndExit"):
        path = "/request/%d" % call.get_serial()
        send(reply, "o", path)
        emit(path, "Response", call.get_sender(), "s", "done")
        if member == "RequestAndExit":
            bus.flush()
            os._exit(0)
    return dbus.lowlevel.HANDLER_RESULT_HANDLED


bus = dbus.bus.BusConnection(sys.argv[1], mainloop=DBusGMainLoop())
bus.add_message_filter(handle)
bus.set_exit_on_disconnect(True)
bus.request_name(sys.argv[2], dbus.bus.NAME_FLAG_ALLOW_REPLACEMENT | dbus.bus.NAME_FLAG_REPLACE_EXISTING)
print(bus.get_unique_name(), flush=True)
GLib.MainLoop().run()
