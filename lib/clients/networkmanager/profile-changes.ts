import { isIP } from 'node:net';
import { type Check, checkOptions, checkValue, is, required } from '../../base/checks.js';
import { MarshalError, Variant } from '../../index.js';
import { type IpSettings, plainSettings, type RawSettings, type Route, WIFI, WIFI_SECURITY } from './profile.js';
import { checkPassword, checkPasswordType } from './wifi-security.js';

/** The IP settings to change. A list replaces the whole list, and `gateway: null` removes the gateway. */
export type IpChanges = { readonly [Key in keyof IpSettings]?: IpSettings[Key] | undefined };

/** What {@link updateProfile} changes. A key that is missing or `undefined` keeps its value. */
export interface ProfileChanges {
  /** The name that `nmcli` shows. */
  readonly name?: string | undefined;
  /** The only interface that may use the profile, or `null` for any. */
  readonly device?: string | null | undefined;
  /** Whether NetworkManager activates the profile by itself. */
  readonly autoconnect?: boolean | undefined;
  /** The priority for autoconnecting, from -999 to 999. */
  readonly priority?: number | undefined;
  /** Changes to the IPv4 settings. */
  readonly ipv4?: IpChanges | undefined;
  /** Changes to the IPv6 settings. */
  readonly ipv6?: IpChanges | undefined;
  /** Changes to a Wi-Fi profile. The password is saved without being tried. */
  readonly wifi?: { readonly hidden?: boolean | undefined; readonly password?: string | undefined } | undefined;
}

type Section = RawSettings[string];

const FAMILIES = {
  ipv4: { version: 4, bits: 32, example: '192.168.1.5/24', methods: [] },
  ipv6: { version: 6, bits: 128, example: 'fd00::5/64', methods: ['dhcp', 'ignore'] },
} as const;

const orNull = ({ expected, accepts }: Check): Check => ({
  expected: `${expected}, or null`,
  accepts: (value) => value === null || accepts(value),
});

const integer = (min: number, max: number): Check =>
  is.number(`an integer from ${min} to ${max}`, (value) => Number.isInteger(value) && value >= min && value <= max);

function checkIpChanges(changes: IpChanges, family: keyof typeof FAMILIES): void {
  const { version, bits, example, methods } = FAMILIES[family];
  const address: Check = {
    expected: `an IPv${version} address`,
    accepts: (value) => typeof value === 'string' && isIP(value) === version && !value.includes('%'),
  };
  const withPrefix: Check = {
    expected: `${address.expected} with a prefix length, such as ${example}`,
    accepts(value) {
      const [, host, prefix] = (typeof value === 'string' && /^(.+)\/(\d+)$/.exec(value)) || [];
      return address.accepts(host) && Number(prefix) <= bits;
    },
  };
  // A name server may also have a name for DNS over TLS after `#`, or be a URI.
  const server: Check = {
    expected: address.expected,
    accepts: (value) => typeof value === 'string' && (value.includes('://') || address.accepts(value.split('#')[0])),
  };
  const method = is.oneOf(['auto', 'manual', 'link-local', 'shared', 'disabled', ...methods]);
  const lists = { addresses: is.array, dns: is.array, dnsSearch: is.strings, routes: is.array };
  const place = `changes.${family}`;
  checkOptions(changes, { method, gateway: orNull(address), ...lists }, place);
  changes.addresses?.forEach((each, index) => checkValue(each, withPrefix, `${place}.addresses[${index}]`));
  changes.dns?.forEach((each, index) => checkValue(each, server, `${place}.dns[${index}]`));
  const route = { destination: required(withPrefix), nextHop: address, metric: integer(0, 2 ** 32 - 1) };
  changes.routes?.forEach((each, index) => checkOptions(each, route, `${place}.routes[${index}]`));
}

/** Refuses bad changes. NetworkManager would drop some of them without a word, such as an address that it cannot parse. */
export function checkChanges(changes: ProfileChanges): void {
  const sections = { ipv4: is.record(), ipv6: is.record(), wifi: is.checkedLater };
  const general = { name: is.text, device: orNull(is.text), autoconnect: is.boolean, priority: integer(-999, 999) };
  checkOptions(changes, { ...general, ...sections }, 'changes');
  for (const family of ['ipv4', 'ipv6'] as const) checkIpChanges(changes[family] ?? {}, family);
  const { wifi = {} } = changes;
  // This message leaves the value out, since that may be a password in the wrong place.
  if (!is.record().accepts(wifi)) throw new MarshalError('changes.wifi: expected an object');
  checkOptions(wifi, { hidden: is.boolean, password: is.checkedLater }, 'changes.wifi');
  checkPasswordType(wifi.password, 'changes.wifi.password');
}

/** Sets a key. `undefined` keeps the key as it is, and `null` removes it. */
function assign(section: Section, key: string, signature: string, value: unknown): void {
  if (value === null) Reflect.deleteProperty(section, key);
  else if (value !== undefined) section[key] = new Variant(signature, value as never);
}

/** Builds an entry of `address-data` or `route-data`, on top of the old entry for the same address if there is one. */
function entryFor(withPrefix: string, key: 'address' | 'dest', oldEntries: Section[]): Section {
  const [host, prefix] = withPrefix.split('/');
  const index = oldEntries.findIndex((old) => old[key]?.value === host && old['prefix']?.value === Number(prefix));
  const entry = index < 0 ? {} : { ...oldEntries.splice(index, 1)[0] };
  assign(entry, key, 's', host);
  assign(entry, 'prefix', 'u', Number(prefix));
  return entry;
}

function changeIp(section: Section, { method, addresses, gateway, dns, dnsSearch, routes }: IpChanges): void {
  const entriesOf = (key: string): Section[] => [...((section[key]?.value ?? []) as Section[])];
  const [oldAddresses, oldRoutes] = [entriesOf('address-data'), entriesOf('route-data')];
  const addressEntry = (address: string): Section => entryFor(address, 'address', oldAddresses);
  const routeEntry = ({ destination, nextHop, metric }: Route): Section => {
    const entry = entryFor(destination, 'dest', oldRoutes);
    assign(entry, 'next-hop', 's', nextHop ?? null);
    assign(entry, 'metric', 'u', metric ?? null);
    return entry;
  };
  assign(section, 'method', 's', method);
  assign(section, 'address-data', 'aa{sv}', addresses?.map(addressEntry));
  assign(section, 'gateway', 's', gateway);
  assign(section, 'dns-data', 'as', dns);
  assign(section, 'dns-search', 'as', dnsSearch);
  assign(section, 'route-data', 'aa{sv}', routes?.map(routeEntry));
  // `Update` prefers the older keys, which would undo the change, and cannot hold such things as a route's table.
  for (const [older, newer] of Object.entries({ addresses: 'address-data', routes: 'route-data', dns: 'dns-data' }))
    if (newer in section) assign(section, older, '', null);
}

/** Returns a profile's settings with the changes, in a form that `Update` takes without loss. */
export function withChanges(settings: RawSettings, changes: ProfileChanges): RawSettings {
  const result = Object.fromEntries(Object.entries(settings).map(([name, section]) => [name, { ...section }]));
  const sectionFor = (name: string, place: string): Section => {
    if (result[name] !== undefined) return result[name];
    throw new MarshalError(`changes.${place}: the profile has no ${name} settings`);
  };
  const connection = sectionFor('connection', 'name');
  assign(connection, 'id', 's', changes.name);
  assign(connection, 'interface-name', 's', changes.device);
  assign(connection, 'autoconnect', 'b', changes.autoconnect);
  assign(connection, 'autoconnect-priority', 'i', changes.priority);
  for (const family of ['ipv4', 'ipv6'] as const)
    if (changes[family] ?? result[family]) changeIp(sectionFor(family, family), changes[family] ?? {});
  const { hidden, password } = changes.wifi ?? {};
  if (hidden !== undefined) assign(sectionFor(WIFI, 'wifi'), 'hidden', 'b', hidden);
  if (password !== undefined) {
    const keyManagement = plainSettings(settings)[WIFI_SECURITY]?.['key-mgmt'];
    if (keyManagement !== 'wpa-psk' && keyManagement !== 'sae')
      throw new MarshalError('changes.wifi.password: the profile is not for a Wi-Fi network with a WPA password');
    checkPassword(password, keyManagement);
    const security = sectionFor(WIFI_SECURITY, 'wifi');
    assign(security, 'psk', 's', password);
    // With flags, NetworkManager would leave the password to a desktop's keyring, and lose it if there is none.
    assign(security, 'psk-flags', 'u', null);
  }
  return result;
}
