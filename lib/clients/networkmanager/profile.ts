import { unwrap, type Variant } from '../../index.js';

/** A profile's settings as NetworkManager sends them, by section and key. */
export type RawSettings = Record<string, Record<string, Variant>>;

export const WIFI = '802-11-wireless';
export const WIFI_SECURITY = '802-11-wireless-security';

/** A static route of a profile. */
export interface Route {
  /** A network with its prefix length, such as `'10.0.0.0/8'`. */
  readonly destination: string;
  /** The router. Without one, the network is on the link. */
  readonly nextHop?: string | undefined;
  /** The route's cost. By default it is the device's. */
  readonly metric?: number | undefined;
}

/** The IPv4 or IPv6 settings of a profile. They are what is configured, and not what DHCP has supplied. */
export interface IpSettings {
  /** How the device gets its addresses. `'dhcp'` and `'ignore'` are only for IPv6. */
  readonly method: 'auto' | 'manual' | 'link-local' | 'shared' | 'disabled' | 'dhcp' | 'ignore';
  /** The static addresses, each with its prefix length, such as `'192.168.1.5/24'`. */
  readonly addresses: readonly string[];
  /** The default router, or `null`. It needs a static address. */
  readonly gateway: string | null;
  /** The addresses of name servers. */
  readonly dns: readonly string[];
  /** The search domains. */
  readonly dnsSearch: readonly string[];
  /** The static routes. */
  readonly routes: readonly Route[];
}

/** The Wi-Fi settings of a profile. */
export interface WifiSettings {
  /** The network's name as text. Bytes that are not UTF-8 become U+FFFD. */
  readonly ssid: string;
  /** The network's exact name. */
  readonly ssidBytes: Buffer;
  /** Whether the network does not announce its name. */
  readonly hidden: boolean;
  /** `'infrastructure'` joins a network, and `'ap'` is a hotspot. */
  readonly mode: 'infrastructure' | 'ap' | 'adhoc' | 'mesh';
}

/** The common settings of a saved connection, at one moment. It has no secrets. */
export interface Profile {
  /** The path of its `SettingsConnection` object, until NetworkManager restarts. */
  readonly path: string;
  /** Identifies the profile for good. */
  readonly uuid: string;
  /** The name that `nmcli` shows. Several profiles can have one name. */
  readonly name: string;
  /** NetworkManager's name of the kind, such as `'802-3-ethernet'`, `'802-11-wireless'` or `'wireguard'`. */
  readonly type: string;
  /** The only interface that may use the profile, such as `'eth0'`, or `null` for any. */
  readonly device: string | null;
  /** Whether NetworkManager activates the profile by itself. */
  readonly autoconnect: boolean;
  /** Of the profiles that could autoconnect, the one with the highest priority does. */
  readonly priority: number;
  /** It is `undefined` for a profile that has no addresses of its own, such as a port of a bridge. */
  readonly ipv4: IpSettings | undefined;
  /** As `ipv4`. */
  readonly ipv6: IpSettings | undefined;
  /** It is `undefined` for other kinds than Wi-Fi. */
  readonly wifi: WifiSettings | undefined;
}

interface IpSection {
  method: IpSettings['method'];
  'address-data'?: { address: string; prefix: number }[];
  gateway?: string;
  'dns-data'?: string[];
  'dns-search'?: string[];
  'route-data'?: { dest: string; prefix: number; 'next-hop'?: string; metric?: number }[];
}

/** The keys that we read. NetworkManager leaves out a key that has its default value. */
interface PlainSettings {
  connection: {
    uuid: string;
    id: string;
    type: string;
    'interface-name'?: string;
    autoconnect?: boolean;
    'autoconnect-priority'?: number;
    permissions?: string[];
  };
  ipv4?: IpSection;
  ipv6?: IpSection;
  [WIFI]?: { ssid: Buffer; hidden?: boolean; mode?: WifiSettings['mode'] };
  [WIFI_SECURITY]?: { 'key-mgmt'?: string; psk?: string };
}

export const plainSettings = (settings: RawSettings): PlainSettings => unwrap(settings) as unknown as PlainSettings;

function ipSettingsOf(section: IpSection): IpSettings {
  return {
    method: section.method,
    addresses: (section['address-data'] ?? []).map(({ address, prefix }) => `${address}/${prefix}`),
    gateway: section.gateway ?? null,
    dns: section['dns-data'] ?? [],
    dnsSearch: section['dns-search'] ?? [],
    routes: (section['route-data'] ?? []).map(({ dest, prefix, 'next-hop': nextHop, metric }) => ({
      destination: `${dest}/${prefix}`,
      ...(nextHop !== undefined && { nextHop }),
      ...(metric !== undefined && { metric }),
    })),
  };
}

export function profileOf(path: string, settings: RawSettings): Profile {
  const { connection, ipv4, ipv6, [WIFI]: wifi } = plainSettings(settings);
  return {
    path,
    uuid: connection.uuid,
    name: connection.id,
    type: connection.type,
    device: connection['interface-name'] ?? null,
    autoconnect: connection.autoconnect ?? true,
    priority: connection['autoconnect-priority'] ?? 0,
    ipv4: ipv4 && ipSettingsOf(ipv4),
    ipv6: ipv6 && ipSettingsOf(ipv6),
    wifi: wifi && {
      ssid: wifi.ssid.toString(),
      ssidBytes: wifi.ssid,
      hidden: wifi.hidden ?? false,
      mode: wifi.mode ?? 'infrastructure',
    },
  };
}
