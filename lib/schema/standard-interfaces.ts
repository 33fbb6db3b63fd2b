import { defineInterface, type InterfaceDefinition } from './definition.js';

export const Peer = defineInterface('org.freedesktop.DBus.Peer', {
  methods: { Ping: {}, GetMachineId: { out: [{ name: 'machine_uuid', type: 's' }] } },
});

export const Introspectable = defineInterface('org.freedesktop.DBus.Introspectable', {
  methods: { Introspect: { out: [{ name: 'xml_data', type: 's' }] } },
});

const interfaceName = { name: 'interface_name', type: 's' } as const;
const propertyName = { name: 'property_name', type: 's' } as const;
const value = { name: 'value', type: 'v' } as const;

export const Properties = defineInterface('org.freedesktop.DBus.Properties', {
  methods: {
    Get: { in: [interfaceName, propertyName], out: [value] },
    GetAll: { in: [interfaceName], out: [{ name: 'properties', type: 'a{sv}' }] },
    Set: { in: [interfaceName, propertyName, value] },
  },
  signals: {
    PropertiesChanged: [
      interfaceName,
      { name: 'changed_properties', type: 'a{sv}' },
      { name: 'invalidated_properties', type: 'as' },
    ],
  },
});

const objectPath = { name: 'object_path', type: 'o' } as const;

export const ObjectManager = defineInterface('org.freedesktop.DBus.ObjectManager', {
  methods: { GetManagedObjects: { out: [{ name: 'objects', type: 'a{oa{sa{sv}}}' }] } },
  signals: {
    InterfacesAdded: [objectPath, { name: 'interfaces_and_properties', type: 'a{sa{sv}}' }],
    InterfacesRemoved: [objectPath, { name: 'interfaces', type: 'as' }],
  },
});

/** The interfaces that the library serves itself, by name. */
export const STANDARD_INTERFACES: ReadonlyMap<string, InterfaceDefinition<unknown>> = new Map(
  [Peer, Introspectable, Properties, ObjectManager].map((definition) => [definition.name, definition]),
);
