import { isDeepStrictEqual } from 'node:util';
import {
  catchError,
  defer,
  distinctUntilChanged,
  EMPTY,
  filter,
  map,
  mergeMap,
  type Observable,
  of,
  startWith,
  Subject,
  switchMap,
  takeUntil,
  throwError,
} from '../../base/rx.js';
import { type Bus, createStream, DBusError, type Message, type Stream } from '../../index.js';
import { withEachOwner } from '../shared/owners.js';
import { DaemonRun, isSignal, untilGone } from './daemon-run.js';
import { ALL_INTERFACES, AVAHI, ServiceBrowser, ServiceResolver } from './interfaces.js';
import { checkType } from './service-type.js';
import { decodeTxt } from './txt.js';

/** A resolved service. It is listed once, even if it is seen on several network interfaces or on both IPv4 and IPv6. */
export interface Service {
  /** The name that people see, such as `Office printer`. */
  readonly name: string;
  /** The service type, such as `_ipp._tcp`. */
  readonly type: string;
  /** The domain that the service is in, usually `local`. */
  readonly domain: string;
  /** The name of the machine that runs the service, such as `printer.local`. */
  readonly host: string;
  /** The port that the service listens on. */
  readonly port: number;
  /**
   * The host's addresses, of which there is at least one: IPv4 first, and loopback last. A link-local IPv6 address
   * includes its zone, as in `fe80::1%eth0`.
   */
  readonly addresses: readonly string[];
  /** The TXT record, with its values decoded as UTF-8. A key that has no value is `true`. */
  readonly txt: Readonly<Record<string, string | true>>;
  /** The TXT record, with its values as bytes. A key that has no value is `true`. */
  readonly txtBytes: Readonly<Record<string, Buffer | true>>;
}

/** A service's name on one interface and protocol, as it comes or goes. */
interface Sighting {
  readonly present: boolean;
  readonly index: number;
  readonly protocol: number;
  readonly name: string;
  readonly type: string;
  readonly domain: string;
}

const IPV6 = 1;

// DNS ignores the case of ASCII letters alone.
const keyOf = ({ name, domain }: Sighting): string => `${name}\0${domain}`.replace(/[A-Z]/g, (c) => c.toLowerCase());
const linkOf = ({ index, protocol }: Sighting): string => `${index} ${protocol}`;
const rankOf = (address: string): number => (/^(127\.|::1$)/.test(address) ? 2 : 0) + (address.includes(':') ? 1 : 0);

function sightingsIn(message: Message): Sighting[] {
  if (isSignal(message, 'Failure', 's')) throw new DBusError(`${AVAHI}.Failure`, `browsing failed: ${message.body[0]}`);
  if (!isSignal(message, 'ItemNew', 'iisssu') && !isSignal(message, 'ItemRemove', 'iisssu')) return [];
  const [index, protocol, name, type, domain] = message.body;
  return [{ present: message.member === 'ItemNew', index, protocol, name, type, domain }];
}

function serviceIn(message: Message, zone: string): Service | undefined {
  if (!isSignal(message, 'Found', 'iissssisqaayu')) return undefined;
  const [, , name, type, domain, host, , address, port, lastFirst] = message.body;
  // The daemon reports a TXT record's entries in reverse.
  const entries = [...lastFirst].reverse();
  const addresses = [/^fe[89ab].:/.test(address) ? `${address}%${zone}` : address];
  const [txt, txtBytes] = [decodeTxt(entries, String), decodeTxt(entries, (value) => Buffer.from(value))];
  return { name, type, domain, host, port, addresses, txt, txtBytes };
}

/** Gives `undefined` when a service stops answering. The resolver stays, and finds it again if it returns. */
function resolve(run: DaemonRun, { index, protocol, name, type, domain }: Sighting): Observable<Service | undefined> {
  const zones = protocol === IPV6 ? defer(() => run.server.GetNetworkInterfaceNameByIndex(index)) : of('');
  return zones.pipe(
    switchMap((zone) =>
      run
        .hold(ServiceResolver, (server) => server.ServiceResolverNew(index, protocol, name, type, domain, protocol, []))
        .pipe(map((message) => serviceIn(message, zone))),
    ),
    // An interface that has just gone, or a neighbour's malformed name, is no reason to lose all the other services.
    catchError((error: unknown) =>
      error instanceof DBusError && /^org\.freedesktop\.Avahi\.(Invalid|OSError)/.test(error.errorName)
        ? EMPTY
        : throwError(() => error),
    ),
  );
}

/** Joins what is resolved on each link into one entry for each service. */
class ServiceList {
  readonly #entries = new Map<string, { links: Map<string, Service>; joined: Service }>();

  /** Gives the list afterwards, in which a service that did not change is the same object. */
  set(sighting: Sighting, service: Service | undefined): Service[] {
    const [key, link] = [keyOf(sighting), linkOf(sighting)];
    const before = this.#entries.get(key);
    const links = before?.links ?? new Map<string, Service>();
    links.delete(link);
    if (service !== undefined) links.set(link, service);
    const all = [...links.values()];
    const latest = all.at(-1);
    if (latest === undefined) this.#entries.delete(key);
    else {
      const addresses = [...new Set(all.flatMap((each) => (each.host === latest.host ? each.addresses : [])))];
      const joined = { ...latest, addresses: addresses.sort().sort((a, b) => rankOf(a) - rankOf(b)) };
      if (!isDeepStrictEqual(joined, before?.joined)) this.#entries.set(key, { links, joined });
    }
    return Array.from(this.#entries.values(), ({ joined }) => joined);
  }
}

function servicesOf(run: DaemonRun, type: string): Observable<Service[]> {
  const list = new ServiceList();
  const replaced = new Subject<string>();
  const follow = (sighting: Sighting): Observable<Service[]> => {
    const id = `${linkOf(sighting)} ${keyOf(sighting)}`;
    replaced.next(id);
    return (sighting.present ? resolve(run, sighting) : of(undefined)).pipe(
      map((found) => list.set(sighting, found)),
      takeUntil(replaced.pipe(filter((each) => each === id))),
    );
  };
  return run
    .hold(ServiceBrowser, (server) => server.ServiceBrowserNew(ALL_INTERFACES, 'any', type, '', []))
    .pipe(mergeMap(sightingsIn), mergeMap(follow), untilGone());
}

/**
 * Finds the services of a type, such as `_ipp._tcp`. Emits an empty list at first, and then the whole list after each
 * change. The list is empty while Avahi is not running.
 *
 * @example
 * for await (const printers of browse(bus, '_ipp._tcp')) console.log(printers.map(({ name }) => name));
 */
export function browse(bus: Bus, type: string): Stream<readonly Service[]> {
  checkType(type, { subtypes: true });
  return createStream(() => {
    // If the bus cannot start the daemon, the list is empty until something else does.
    bus.daemon.StartServiceByName(AVAHI, 0).catch(() => undefined);
    return withEachOwner(bus, AVAHI, (owner) =>
      (owner === undefined ? EMPTY : servicesOf(new DaemonRun(bus, owner), type)).pipe(startWith<Service[]>([])),
    ).pipe(distinctUntilChanged((a, b) => a.length === b.length && a.every((service, at) => service === b[at])));
  });
}
