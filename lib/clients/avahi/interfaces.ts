import { defineInterface, types } from '../../index.js';

export const AVAHI = 'org.freedesktop.Avahi';

/** The interface index that selects every network interface. */
export const ALL_INTERFACES = -1;

const Protocol = types.enum('i', { any: -1, ipv4: 0, ipv6: 1 });
const ServerState = types.enum('i', { invalid: 0, registering: 1, running: 2, collision: 3, failure: 4 });
const BrowseKind = types.enum('i', { browse: 0, browseDefault: 1, register: 2, registerDefault: 3, browseLegacy: 4 });
const Lookup = types.flags('u', { useWideArea: 1, useMulticast: 2, noTxt: 4, noAddress: 8 });
const Result = types.flags('u', { cached: 1, wideArea: 2, multicast: 4, local: 8, ourOwn: 16, static: 32 });
const Publish = types.flags('u', {
  unique: 1,
  noProbe: 2,
  noAnnounce: 4,
  allowMultiple: 8,
  noReverse: 16,
  noCookie: 32,
  update: 64,
  useWideArea: 128,
  useMulticast: 256,
});

export const GROUP_STATES = { uncommitted: 0, registering: 1, established: 2, collision: 3, failure: 4 } as const;
const GroupState = types.enum('i', GROUP_STATES);

const link = { interface: 'i', protocol: Protocol } as const;
const address = { addressProtocol: Protocol, address: 's' } as const;
const service = { name: 's', type: 's', domain: 's' } as const;

const FoundHostName = types.named({ ...link, name: 's', ...address, flags: Result });
const FoundAddress = types.named({ ...link, ...address, name: 's', flags: Result });
const FoundService = types.named({ ...link, ...service, host: 's', ...address, port: 'q', txt: 'aay', flags: Result });
const DomainItem = types.named({ ...link, domain: 's', flags: Result });
const TypeItem = types.named({ ...link, type: 's', domain: 's', flags: Result });
const ServiceItem = types.named({ ...link, ...service, flags: Result });
const RecordItem = types.named({ ...link, name: 's', class: 'q', type: 'q', data: 'ay', flags: Result });

const browseDomains = { in: ['i', Protocol, 's', BrowseKind, Lookup], out: 'o' } as const;
const browseTypes = { in: ['i', Protocol, 's', Lookup], out: 'o' } as const;
const browseServices = { in: ['i', Protocol, 's', 's', Lookup], out: 'o' } as const;
const browseRecords = { in: ['i', Protocol, 's', 'q', 'q', Lookup], out: 'o' } as const;
const resolveService = { in: ['i', Protocol, 's', 's', 's', Protocol, Lookup], out: 'o' } as const;
const resolveHostName = { in: ['i', Protocol, 's', Protocol, Lookup], out: 'o' } as const;
const resolveAddress = { in: ['i', Protocol, 's', Lookup], out: 'o' } as const;

const serverMethods = {
  GetVersionString: { out: 's' },
  GetAPIVersion: { out: 'u' },
  GetHostName: { out: 's' },
  SetHostName: { in: 's' },
  GetHostNameFqdn: { out: 's' },
  GetDomainName: { out: 's' },
  IsNSSSupportAvailable: { out: 'b' },
  GetState: { out: [ServerState] },
  GetLocalServiceCookie: { out: 'u' },
  GetAlternativeHostName: { in: 's', out: 's' },
  GetAlternativeServiceName: { in: 's', out: 's' },
  GetNetworkInterfaceNameByIndex: { in: 'i', out: 's' },
  GetNetworkInterfaceIndexByName: { in: 's', out: 'i' },
  ResolveHostName: { in: resolveHostName.in, out: FoundHostName },
  ResolveAddress: { in: resolveAddress.in, out: FoundAddress },
  ResolveService: { in: resolveService.in, out: FoundService },
  EntryGroupNew: { out: 'o' },
} as const;

/** The Avahi daemon. The browsers and resolvers that it creates start by themselves. */
export const Server = defineInterface('org.freedesktop.Avahi.Server', {
  at: { destination: AVAHI, path: '/' },
  methods: {
    ...serverMethods,
    DomainBrowserNew: browseDomains,
    ServiceTypeBrowserNew: browseTypes,
    ServiceBrowserNew: browseServices,
    RecordBrowserNew: browseRecords,
    ServiceResolverNew: resolveService,
    HostNameResolverNew: resolveHostName,
    AddressResolverNew: resolveAddress,
  },
  signals: { StateChanged: [ServerState, 's'] },
});

/** The Avahi daemon, from version 0.8 on. The browsers and resolvers that it prepares wait for a call of `Start`. */
export const Server2 = defineInterface('org.freedesktop.Avahi.Server2', {
  at: { destination: AVAHI, path: '/' },
  methods: {
    ...serverMethods,
    DomainBrowserPrepare: browseDomains,
    ServiceTypeBrowserPrepare: browseTypes,
    ServiceBrowserPrepare: browseServices,
    RecordBrowserPrepare: browseRecords,
    ServiceResolverPrepare: resolveService,
    HostNameResolverPrepare: resolveHostName,
    AddressResolverPrepare: resolveAddress,
  },
  signals: { StateChanged: [ServerState, 's'] },
});

const at = { destination: AVAHI } as const;

/** Records that are published and withdrawn together. */
export const EntryGroup = defineInterface('org.freedesktop.Avahi.EntryGroup', {
  at,
  methods: {
    Free: {},
    Commit: {},
    Reset: {},
    GetState: { out: [GroupState] },
    IsEmpty: { out: 'b' },
    AddService: { in: ['i', Protocol, Publish, 's', 's', 's', 's', 'q', 'aay'] },
    AddServiceSubtype: { in: ['i', Protocol, Publish, 's', 's', 's', 's'] },
    UpdateServiceTxt: { in: ['i', Protocol, Publish, 's', 's', 's', 'aay'] },
    AddAddress: { in: ['i', Protocol, Publish, 's', 's'] },
    AddRecord: { in: ['i', Protocol, Publish, 's', 'q', 'q', 'u', 'ay'] },
  },
  signals: { StateChanged: [GroupState, 's'] },
});

const lookup = { at, methods: { Free: {}, Start: {} } } as const;
const progress = { Failure: 's', AllForNow: '', CacheExhausted: '' } as const;

/** A search for domains. */
export const DomainBrowser = defineInterface('org.freedesktop.Avahi.DomainBrowser', {
  ...lookup,
  signals: { ItemNew: DomainItem, ItemRemove: DomainItem, ...progress },
});

/** A search for the types of service in a domain. */
export const ServiceTypeBrowser = defineInterface('org.freedesktop.Avahi.ServiceTypeBrowser', {
  ...lookup,
  signals: { ItemNew: TypeItem, ItemRemove: TypeItem, ...progress },
});

/** A search for the services of one type. */
export const ServiceBrowser = defineInterface('org.freedesktop.Avahi.ServiceBrowser', {
  ...lookup,
  signals: { ItemNew: ServiceItem, ItemRemove: ServiceItem, ...progress },
});

/** A search for DNS records. */
export const RecordBrowser = defineInterface('org.freedesktop.Avahi.RecordBrowser', {
  ...lookup,
  signals: { ItemNew: RecordItem, ItemRemove: RecordItem, ...progress },
});

/** Resolves a service to its host, address, port and TXT record, and reports their changes. */
export const ServiceResolver = defineInterface('org.freedesktop.Avahi.ServiceResolver', {
  ...lookup,
  signals: { Found: FoundService, Failure: 's' },
});

/** Resolves a host name to an address, and reports its changes. */
export const HostNameResolver = defineInterface('org.freedesktop.Avahi.HostNameResolver', {
  ...lookup,
  signals: { Found: FoundHostName, Failure: 's' },
});

/** Resolves an address to a host name, and reports its changes. */
export const AddressResolver = defineInterface('org.freedesktop.Avahi.AddressResolver', {
  ...lookup,
  signals: { Found: FoundAddress, Failure: 's' },
});
