import { checkAbortSignal } from '../../base/abort.js';
import { of, Subscription, takeWhile } from '../../base/rx.js';
import { type Bus, DBusError, type InterfaceDefinition, type ProxyOf, type RemoteProxy } from '../../index.js';
import { addCleanup } from '../shared/cleanup.js';
import { type Wait, withMessage } from '../shared/wait.js';
import { type Cipher, negotiateEncrypted, negotiatePlain, type Negotiation } from './cipher.js';
import { inOrder } from './in-order.js';
import { Service, Session } from './interfaces.js';
import { Prompter } from './prompter.js';

/** An interface that only gnome-keyring, and services that stand in for it, have beside `Service`. */
const GNOME_KEYRING = 'org.gnome.keyring.InternalUnsupportedGuiltRiddenInterface';

/** A session with one process of the Secret Service. It lasts until that process or our socket is gone. */
export interface OpenSession {
  readonly path: string;
  readonly cipher: Cipher;
  readonly prompter: Prompter;
  /** If the session is not encrypted: the error for a caller who does not allow that. */
  readonly refusal: DBusError | undefined;
  /** Whether a search finds items in locked collections. KeePassXC cannot, since it encrypts the attributes too. */
  readonly searchesLocked: boolean;
  proxy<T>(definition: InterfaceDefinition<T>, path: string): RemoteProxy<T>;
  /** Forgets a session that the service no longer has. */
  readonly drop: () => void;
}

const sessions = new WeakMap<Bus, OpenSession>();

/** Resolves with the session of a bus, and opens one if there is none. The service is started if it is not running. */
export async function sessionOf(bus: Bus, allowPlain: boolean, wait: Wait): Promise<OpenSession> {
  const session = await inOrder(bus, 'session', async () => sessions.get(bus) ?? open(bus, allowPlain, wait));
  if (session.refusal !== undefined && !allowPlain) throw session.refusal;
  return session;
}

async function open(bus: Bus, allowPlain: boolean, wait: Wait): Promise<OpenSession> {
  checkAbortSignal(wait.signal);
  const service = await bus.proxy(Service).$with(wait).$pin();
  const { $destination: destination, $path } = service;
  const { interfaces } = await bus.introspect({ destination, path: $path }, wait);
  const agreement = await agree(service, allowPlain);

  const proxy: OpenSession['proxy'] = (definition, path) => bus.proxy(definition, { destination, path });
  const ended = new AbortController();
  const watch = new Subscription();
  const cleanup = addCleanup(bus, () => proxy(Session, agreement.path).Close());
  const session: OpenSession = {
    ...agreement,
    prompter: new Prompter(bus, destination, ended.signal),
    searchesLocked: interfaces.some(({ name }) => name === GNOME_KEYRING),
    proxy,
    drop() {
      if (sessions.get(bus) === session) sessions.delete(bus);
      cleanup.cancel();
      watch.unsubscribe();
      ended.abort(new DBusError('org.freedesktop.Secret.Error.NoSession', 'the Secret Service or the bus has gone'));
    },
  };
  sessions.set(bus, session);
  const owners = bus.followService(Service.at.destination, (owner) => of(owner));
  watch.add(
    owners.pipe(takeWhile((owner) => owner === destination)).subscribe({ error: session.drop, complete: session.drop }),
  );
  return session;
}

type Agreement = Pick<OpenSession, 'path' | 'cipher' | 'refusal'>;

async function agree(service: ProxyOf<typeof Service>, allowPlain: boolean): Promise<Agreement> {
  async function offer(negotiation: Negotiation, refusal?: DBusError): Promise<Agreement> {
    const [output, path] = await service.OpenSession(negotiation.algorithm, negotiation.input);
    return { path, cipher: negotiation.finish(output), refusal };
  }
  try {
    return await offer(negotiateEncrypted());
  } catch (error) {
    if (!(error instanceof DBusError) || error.errorName !== 'org.freedesktop.DBus.Error.NotSupported') throw error;
    const advice =
      'the Secret Service cannot encrypt; with the option allowPlain: true, secrets cross the bus as they are';
    const refusal = withMessage(error, `${error.message} (${advice})`);
    if (!allowPlain) throw refusal;
    return offer(negotiatePlain(), refusal);
  }
}
