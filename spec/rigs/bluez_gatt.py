"""A python-dbusmock template: dbusmock's bluez5, plus discovery, connections and GATT as BlueZ 5.66 documents them.

It has the adapter hci0. AddPeripheral makes a heart-rate monitor, whose services appear when it first connects.
As with bluetoothd, a notify session outlasts a connection, and a discovery filter outlasts a discovery.
The mock cannot tell its clients apart, so it treats them all as one client. It also answers at once, so it has none of
bluetoothd's races. The tests in the emulated machine cover those.
"""
import dbus
from dbusmock import mockobject
from dbusmock.templates import bluez5
from gi.repository import GLib

BUS_NAME, MAIN_OBJ, SYSTEM_BUS, IS_OBJECT_MANAGER = 'org.bluez', '/', True, True

MOCK, ADAPTER, DEVICE = 'org.bluez.Mock', 'org.bluez.Adapter1', 'org.bluez.Device1'
SERVICE = 'org.bluez.GattService1'
CHARACTERISTIC = 'org.bluez.GattCharacteristic1'
DESCRIPTOR = 'org.bluez.GattDescriptor1'
FILTER_TYPES = {'UUIDs': dbus.Array, 'RSSI': dbus.Int16, 'Pathloss': dbus.UInt16, 'Transport': dbus.String,
                'DuplicateData': dbus.Boolean, 'Discoverable': dbus.Boolean, 'Pattern': dbus.String}
objects = mockobject.objects
notify_sessions = set()


def uuid(short):
    return f'0000{short}-0000-1000-8000-00805f9b34fb'


def as_bytes(value):
    return dbus.Array([dbus.Byte(byte) for byte in value], signature='y')


def raise_error(name, text):
    raise dbus.exceptions.DBusException(text, name=f'org.bluez.Error.{name}')


def change(obj, interface, invalidated=(), **values):
    obj.props[interface].update(values)
    gone = [name for name in invalidated if obj.props[interface].pop(name, None) is not None]
    if values or gone:
        body = [interface, dbus.Dictionary(values, signature='sv'), dbus.Array(gone, signature='s')]
        obj.EmitSignal(dbus.PROPERTIES_IFACE, 'PropertiesChanged', 'sa{sv}as', body)


def add(path, interface, properties, methods=()):
    objects['/'].AddObject(path, interface, properties, list(methods))
    objects['/'].object_manager_emit_added(path)
    return objects[path]


def remove_below(path):
    for child in sorted((each for each in objects if each.startswith(path + '/')), reverse=True):
        objects['/'].object_manager_emit_removed(child)
        objects['/'].RemoveObject(child)


def remove_object(path):
    remove_below(path)
    objects['/'].object_manager_emit_removed(path)
    objects['/'].RemoveObject(path)


def require_power(adapter):
    if not adapter.props[ADAPTER]['Powered']:
        raise_error('NotReady', 'Resource Not Ready')


def start_discovery(adapter):
    require_power(adapter)
    if adapter.props[ADAPTER]['Discovering']:
        raise_error('InProgress', 'Operation already in progress')
    change(adapter, ADAPTER, Discovering=dbus.Boolean(True))


def stop_discovery(adapter):
    require_power(adapter)
    if not adapter.props[ADAPTER]['Discovering']:
        raise_error('Failed', 'No discovery started')
    change(adapter, ADAPTER, Discovering=dbus.Boolean(False))


def set_discovery_filter(adapter, given):
    require_power(adapter)
    if not all(isinstance(value, FILTER_TYPES.get(key, ())) for key, value in given.items()):
        raise_error('InvalidArguments', 'Invalid arguments in method call')
    adapter.filter = given


def require_flag(characteristic, *flags):
    device = objects[characteristic.path.rsplit('/', 2)[0]]
    if flags != ('notify',) and not device.props[DEVICE]['Connected']:
        raise_error('Failed', 'Not connected')
    if not set(flags) & set(characteristic.props[CHARACTERISTIC]['Flags']):
        raise_error('NotSupported' if flags == ('notify',) else 'NotPermitted', 'Operation is not permitted')


def read_value(characteristic, options):
    require_flag(characteristic, 'read')
    # As with bluetoothd, a read is announced just as a notification is.
    change(characteristic, CHARACTERISTIC, Value=as_bytes(characteristic.stored))
    return as_bytes(characteristic.stored[options.get('offset', 0):])


def write_value(characteristic, value, options):
    require_flag(characteristic, 'write-without-response' if options.get('type') == 'command' else 'write')
    characteristic.stored = characteristic.stored[:options.get('offset', 0)] + bytes(value)


def start_notify(characteristic):
    require_flag(characteristic, 'notify')
    notify_sessions.add(characteristic.path)
    change(characteristic, CHARACTERISTIC, Notifying=dbus.Boolean(True))


def stop_notify(characteristic):
    if characteristic.path not in notify_sessions:
        raise_error('Failed', 'No notify session started')
    notify_sessions.remove(characteristic.path)
    change(characteristic, CHARACTERISTIC, Notifying=dbus.Boolean(False))


def add_characteristic(service, handle, short, flags, stored):
    path = f'{service}/char{handle:04x}'
    properties = {'UUID': uuid(short), 'Service': dbus.ObjectPath(service), 'Value': as_bytes(b''),
                  'Flags': dbus.Array(flags, signature='s'), 'MTU': dbus.UInt16(23)}
    if 'notify' in flags:
        properties['Notifying'] = dbus.Boolean(path in notify_sessions)
    methods = [('ReadValue', 'a{sv}', 'ay', read_value), ('WriteValue', 'aya{sv}', '', write_value),
               ('StartNotify', '', '', start_notify), ('StopNotify', '', '', stop_notify)]
    add(path, CHARACTERISTIC, properties, methods).stored = stored
    if 'notify' in flags:
        add(f'{path}/desc{handle + 2:04x}', DESCRIPTOR,
            {'UUID': uuid('2902'), 'Characteristic': dbus.ObjectPath(path), 'Value': as_bytes(b'')},
            [('ReadValue', 'a{sv}', 'ay', lambda *_: as_bytes(b'\0\0')),
             ('WriteValue', 'aya{sv}', '', lambda *_: raise_error('NotPermitted', 'Write not permitted'))])


def add_service(device, handle, short):
    properties = {'UUID': uuid(short), 'Primary': dbus.Boolean(True), 'Device': dbus.ObjectPath(device.path),
                  'Includes': dbus.Array([], signature='o')}
    return add(f'{device.path}/service{handle:04x}', SERVICE, properties).path


def resolve_services(device):
    if not device.props[DEVICE]['Connected'] or device.props[DEVICE]['ServicesResolved']:
        return
    if f'{device.path}/service0010' not in objects:
        service = add_service(device, 0x10, '180d')
        add_characteristic(service, 0x11, '2a37', ['read', 'notify'], b'\x00\x3c')
        add_characteristic(service, 0x14, '2a38', ['read'], b'\x01')
        add_characteristic(service, 0x16, '2a39', ['read', 'write', 'write-without-response'], b'')
        add_characteristic(add_service(device, 0x20, 'fff0'), 0x21, '2a38', ['read'], b'\x02')
    change(device, DEVICE, ServicesResolved=dbus.Boolean(True))


def connect(device):
    if device.manner == 'unreachable':
        raise_error('Failed', 'le-connection-abort-by-local')
    if not device.props[DEVICE]['Connected']:
        change(device, DEVICE, Connected=dbus.Boolean(True))
    if device.manner == 'prompt':
        resolve_services(device)
    elif device.manner != 'stalls':
        GLib.timeout_add(20, resolve_services, device)


def disconnect(device):
    if device.props[DEVICE]['Connected']:
        change(device, DEVICE, ServicesResolved=dbus.Boolean(False), Connected=dbus.Boolean(False))


def register_agent(manager, path, capability):
    bluez5.RegisterAgent(manager, path, capability or 'KeyboardDisplay')


@dbus.service.method(MOCK, in_signature='s', out_signature='s')
def AddAdapter(_mock, name):
    properties = {'Address': f'00:01:02:03:04:{int(name[3:]):02d}', 'AddressType': 'public',
                  'Name': 'host', 'Alias': 'host',
                  'Class': dbus.UInt32(0), 'Powered': dbus.Boolean(True), 'Discoverable': dbus.Boolean(False),
                  'Pairable': dbus.Boolean(True), 'PairableTimeout': dbus.UInt32(0),
                  'DiscoverableTimeout': dbus.UInt32(180),
                  'Discovering': dbus.Boolean(False), 'UUIDs': dbus.Array([uuid('1800')], signature='s'),
                  'Roles': dbus.Array(['central'], signature='s')}
    path = f'/org/bluez/{name}'
    add(path, ADAPTER, properties, [
        ('StartDiscovery', '', '', start_discovery), ('StopDiscovery', '', '', stop_discovery),
        ('SetDiscoveryFilter', 'a{sv}', '', set_discovery_filter),
        ('GetDiscoveryFilters', '', 'as', lambda _: list(FILTER_TYPES)),
        ('RemoveDevice', 'o', '', lambda _, device: remove_object(device))]).filter = {}
    return path


@dbus.service.method(MOCK, in_signature='ssass', out_signature='s')
def AddPeripheral(_mock, address, name, shorts, manner):
    """Adds a heart-rate monitor. With the `manner` 'plain' it resolves its services after Connect returns, with
    'prompt' before Connect returns, and with 'stalls' never. With 'unreachable', Connect fails."""
    flags = ('Paired', 'Bonded', 'Connected', 'Trusted', 'Blocked', 'LegacyPairing', 'ServicesResolved')
    properties = {'Address': address, 'AddressType': 'public', 'Name': name, 'Alias': name, 'RSSI': dbus.Int16(-60),
                  'Adapter': dbus.ObjectPath('/org/bluez/hci0'), 'UUIDs': dbus.Array(map(uuid, shorts), signature='s'),
                  'ManufacturerData': dbus.Dictionary({dbus.UInt16(76): as_bytes(b'\x01\x02')}, signature='qv'),
                  **{flag: dbus.Boolean(False) for flag in flags}}
    device = add('/org/bluez/hci0/dev_' + address.replace(':', '_'), DEVICE, properties,
                 [('Connect', '', '', connect), ('Disconnect', '', '', disconnect)])
    device.manner = manner
    return device.path


@dbus.service.method(MOCK, in_signature='oay', out_signature='')
def Notify(_mock, path, value):
    if objects[path].props[CHARACTERISTIC]['Notifying']:
        change(objects[path], CHARACTERISTIC, Value=as_bytes(value))


@dbus.service.method(MOCK, in_signature='ssas', out_signature='')
def Advertise(mock, address, name, shorts):
    """Adds a peripheral, but only if hci0 is scanning and the peripheral matches the UUIDs of the discovery filter."""
    adapter = objects['/org/bluez/hci0']
    wanted = set(adapter.filter.get('UUIDs', ()))
    if adapter.props[ADAPTER]['Discovering'] and (not wanted or wanted & set(map(uuid, shorts))):
        AddPeripheral(mock, address, name, shorts, 'plain')


@dbus.service.method(MOCK, in_signature='on', out_signature='')
def SetRssi(_mock, path, rssi):
    change(objects[path], DEVICE, RSSI=dbus.Int16(rssi))


@dbus.service.method(MOCK, in_signature='o', out_signature='')
def Unplug(_mock, path):
    remove_object(path)


@dbus.service.method(MOCK, in_signature='b', out_signature='')
def SetPowered(_mock, powered):
    """Switching hci0 off ends its discovery and connections, and forgets its filter."""
    adapter = objects['/org/bluez/hci0']
    if powered:
        change(adapter, ADAPTER, Powered=dbus.Boolean(True))
        return
    adapter.filter = {}
    change(adapter, ADAPTER, Powered=dbus.Boolean(False), Discovering=dbus.Boolean(False))
    for device in [each for each in objects.values() if DEVICE in each.props]:
        disconnect(device)


@dbus.service.method(MOCK, in_signature='', out_signature='a{sv}')
def GetFilter(_mock):
    return objects['/org/bluez/hci0'].filter


@dbus.service.signal(dbus.PROPERTIES_IFACE, signature='sa{sv}as')
def properties_changed(_obj, interface, changed, invalidated):
    pass


def declare_properties_changed(mock):
    """dbusmock leaves this signal out of its introspection, and dbus-next listens only for what is listed there."""
    properties_changed.__name__ = 'PropertiesChanged'
    interfaces = mock._dbus_class_table[f'{type(mock).__module__}.{type(mock).__name__}']
    interfaces[dbus.PROPERTIES_IFACE]['PropertiesChanged'] = properties_changed


def load(mock, parameters):
    declare_properties_changed(mock)
    objects['/'] = mock
    bluez5.load(mock, parameters)
    objects['/org/bluez'].AddMethod(bluez5.AGENT_MANAGER_IFACE, 'RegisterAgent', 'os', '', register_agent)
    AddAdapter(mock, 'hci0')
