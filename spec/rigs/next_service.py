"""Serves devices with python3-dbus-next, which emits InterfacesAdded from the path of the new object.

Usage: next_service.py ADDRESS NAME
"""
import asyncio
import sys

from dbus_next.aio import MessageBus
from dbus_next.service import PropertyAccess, ServiceInterface, dbus_property, method


class Device(ServiceInterface):
    def __init__(self, alias):
        super().__init__("org.example.Device")
        self.alias = alias

    @dbus_property(PropertyAccess.READ)
    def Alias(self) -> "s":
        return self.alias


class Control(ServiceInterface):
    def __init__(self, bus):
        super().__init__("org.example.Control")
        self.bus = bus
        self.devices = {}

    @method()
    def Add(self, path: "o", alias: "s"):
        self.devices[path] = Device(alias)
        self.bus.export(path, self.devices[path])

    @method()
    def Invalidate(self, path: "o", alias: "s"):
        self.devices[path].alias = alias
        self.devices[path].emit_properties_changed({}, ["Alias"])

    @method()
    def Remove(self, path: "o"):
        self.bus.unexport(path)


async def main():
    bus = await MessageBus(sys.argv[1]).connect()
    bus.export("/control", Control(bus))
    await bus.request_name(sys.argv[2])
    print("ready", flush=True)
    await bus.wait_for_disconnect()


asyncio.run(main())
