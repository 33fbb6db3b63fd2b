"""A GLib server for direct connections. Usage: peer_server.py ADDRESS. It prints the address that clients use."""

import sys

from gi.repository import Gio, GLib

(INFO,) = Gio.DBusNodeInfo.new_for_xml(
    """<node><interface name="a.Calc">
      <method name="Add"><arg type="i"/><arg type="i"/><arg type="i" direction="out"/></method>
      <property name="Label" type="s" access="read"/>
    </interface></node>"""
).interfaces
connections = []


def add(connection, _sender, path, interface, _member, args, call):
    connection.emit_signal(None, path, interface, "Added", args)
    call.return_value(GLib.Variant("(i)", (args[0] + args[1],)))


def accept(_server, connection):
    connections.append(connection)
    connection.register_object("/calc", INFO, add, lambda *_: GLib.Variant("s", "GLib"), None)
    return True


server = Gio.DBusServer.new_sync(sys.argv[1], Gio.DBusServerFlags.NONE, Gio.dbus_generate_guid(), None, None)
server.connect("new-connection", accept)
server.start()
print(server.get_client_address(), flush=True)
GLib.MainLoop().run()
