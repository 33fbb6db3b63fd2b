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
} from '../../base/rx.js';
import { type Bus, createStream, DBusError, type Message, type Stream } from '../../index.js';
import { afterDelay } from '../shared/observables.js';
import { ALL_INTERFACES, AVAHI, ServiceBrowser, ServiceResolver } from './interfaces.js';
import { isSignal, RunningDaemon } from './running-daemon.js';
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

/** An `ItemNew` or `ItemRemove` signal: a service's name on one network interface and protocol. */
interface BrowsedItem {
  readonly present: boolean;
  readonly index: number;
  readonly protocol: number;
  readonly name: string;
  readonly type: string;
  readonly domain: string;
}

const [IPV4, IPV6] = [0, 1];

/** Milliseconds. Most devices answer sooner, so they take only one of the daemon's limited number of objects. */
const OTHER_FAMILY_DELAY = 1000;

// DNS ignores case, but only that of ASCII letters.
const keyOf = ({ name, domain }: BrowsedItem): string => `${name}\0${domain}`.replace(/[A-Z]/g, (c) => c.toLowerCase());
const linkOf = ({ index, protocol }: BrowsedItem): string => `${index} ${protocol}`;
const rankOf = (address: string): number => (/^(127\.|::1$)/.test(address) ? 2 : 0) + (address.includes(':') ? 1 : 0);

function itemsIn(message: Message): BrowsedItem[] {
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

/** Emits `undefined` when a service stops answering. The resolver stays, and finds the service again if it returns. */
function resolveTo(family: number, daemon: RunningDaemon, item: BrowsedItem): Observable<Service | undefined> {
  const { index, protocol, name, type, domain } = item;
  const zones = family === IPV6 ? defer(() => daemon.server.GetNetworkInterfaceNameByIndex(index)) : of('');
  const signals = daemon.createObject(ServiceResolver, (server) =>
    server.ServiceResolverNew(index, protocol, name, type, domain, family, []),
  );
  return zones.pipe(
    switchMap((zone) => signals.pipe(map((message) => serviceIn(message, zone)))),
    catchError((error: unknown) => {
      // An interface that has just gone, or a neighbour's malformed name, is no reason to lose all the other services.
      if (error instanceof DBusError && /^org\.freedesktop\.Avahi\.(Invalid|OSError)/.test(error.errorName))
        return EMPTY;
      throw error;
    }),
  );
}

/** Looks for an address of the family that the service was announced on, and while it finds none, of the other too. */
function resolve(daemon: RunningDaemon, item: BrowsedItem): Observable<Service | undefined> {
  const inOtherFamily = afterDelay(OTHER_FAMILY_DELAY).pipe(
    switchMap(() => resolveTo(item.protocol === IPV6 ? IPV4 : IPV6, daemon, item)),
    startWith(undefined),
  );
  return resolveTo(item.protocol, daemon, item).pipe(
    startWith(undefined),
    distinctUntilChanged(),
    switchMap((service) => (service === undefined ? inOtherFamily : of(service))),
  );
}

/** Joins the results of each link, which is a network interface and a protocol, into one entry for each service. */
class ServiceList {
  readonly #entries = new Map<string, { links: Map<string, Service>; joined: Service }>();

  /** Returns the new list, in which a service that did not change is the same object as before. */
  set(item: BrowsedItem, service: Service | undefined): Service[] {
    const [key, link] = [keyOf(item), linkOf(item)];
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

function servicesOf(daemon: RunningDaemon, type: string): Observable<Service[]> {
  const list = new ServiceList();
  const replaced = new Subject<string>();
  const follow = (item: BrowsedItem): Observable<Service[]> => {
    const id = `${linkOf(item)} ${keyOf(item)}`;
    replaced.next(id);
    return (item.present ? resolve(daemon, item) : of(undefined)).pipe(
      map((found) => list.set(item, found)),
      takeUntil(replaced.pipe(filter((each) => each === id))),
    );
  };
  return daemon
    .createObject(ServiceBrowser, (server) => server.ServiceBrowserNew(ALL_INTERFACES, 'any', type, '', []))
    .pipe(mergeMap(itemsIn), mergeMap(follow));
}

/**
 * Finds the services of a type, such as `_ipp._tcp`. Emits an empty list at first, and then the whole list after each
 * change. The list is empty while Avahi is not running.
 *
 * The type may be a subtype, such as `_colour._sub._ipp._tcp`. Changes to a service's host, port and TXT record are
 * followed. If TXT keys differ only in case, the first counts. A device that is announced over IPv4 and has only an
 * IPv6 address, or the reverse, is listed about a second later than others.
 *
 * Browsing uses one of the daemon's objects for each service, network interface and protocol, and finds one address for
 * each. Beyond the daemon's `objects-per-client-max`, the stream errors.
 *
 * @example
 * for await (const printers of browse(bus, '_ipp._tcp')) console.log(printers.map(({ name }) => name));
 */
export function browse(bus: Bus, type: string): Stream<readonly Service[]> {
  checkType(type, { subtypes: true });
  const listsOf = (owner: string): Observable<Service[]> =>
    servicesOf(new RunningDaemon(bus, owner), type).pipe(startWith<Service[]>([]));
  return createStream(() =>
    bus.followService(AVAHI, listsOf, { start: true }).pipe(
      map((list) => list ?? []),
      distinctUntilChanged((a, b) => a.length === b.length && a.every((service, at) => service === b[at])),
    ),
  );
}
