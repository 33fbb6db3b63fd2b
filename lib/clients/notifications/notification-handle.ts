import { checkOptions, is } from '../../base/checks.js';
import type { Report } from '../../base/report.js';
import { firstValueFrom } from '../../base/rx.js';
import { DEFAULT_TIMEOUT } from '../../base/timeout.js';
import { now, Timer } from '../../base/timers.js';
import { hasErrorName } from '../../base/standard-errors.js';
import { type Bus, ConnectionClosedError, DBusError, type ProxyOf, unwrap } from '../../index.js';
import { unlessDisconnected } from '../shared/cleanup.js';
import { afterDelay } from '../shared/observables.js';
import { PrivateFiles } from '../shared/private-files.js';
import { CONTENT_CHECKS, type NotificationContent, notifyArguments } from './content.js';
import { Notifications } from './interfaces.js';
import { NotificationWatch } from './notification-watch.js';

/** Milliseconds between attempts to send what the server has refused as a repeat. */
const RESEND_DELAY = 250;

/** Milliseconds after its timeout in which a server can still expire a notification in its own way. */
const EXPIRY_GRACE = 500;

/** Plasma refuses a `Notify` whose texts are those of one that it accepted less than a second ago. */
const isRefusedAsRepeat = (error: unknown): boolean =>
  hasErrorName(error, `${Notifications.name}.Error.ExcessNotificationGeneration`);

/** Shows, updates and closes one notification. */
export class NotificationHandle {
  id = 0;
  readonly watch: NotificationWatch;
  readonly #bus: Bus;
  readonly #capabilities: ReadonlySet<string>;
  readonly #report: Report;
  readonly #files = new PrivateFiles();
  #server: ProxyOf<typeof Notifications>;
  #content: NotificationContent;
  /** Each update waits for the previous update, which the server may refuse or answer with another id. */
  #lastUpdate: Promise<unknown> = Promise.resolve();
  #resendTimer: Timer | undefined;
  #expiryTimer: Timer | undefined;

  constructor(bus: Bus, content: NotificationContent, capabilities: ReadonlySet<string>, report: Report) {
    this.#bus = bus;
    this.#server = bus.proxy(Notifications);
    this.#content = content;
    this.#capabilities = capabilities;
    this.#report = report;
    this.watch = new NotificationWatch(bus);
    this.watch.listening.add(() => {
      this.#resendTimer?.cancel();
      this.#expiryTimer?.cancel();
      this.#files.removeAll();
    });
  }

  async show(signal: AbortSignal): Promise<void> {
    const deadline = now() + DEFAULT_TIMEOUT;
    for (;;) {
      try {
        await this.#send(this.#content);
        break;
      } catch (error) {
        if (isRefusedAsRepeat(error)) await firstValueFrom(afterDelay(RESEND_DELAY));
        if (isRefusedAsRepeat(error) && !signal.aborted && now() < deadline) continue;
        this.watch.end({ type: 'closed', reason: 'lost' });
        throw error;
      }
    }
    // Pinned, because a restarted bus gives the server's unique name to another program.
    this.#server = await this.#bus.proxy(Notifications, { destination: this.watch.server }).$pin();
  }

  async update(changes: Partial<NotificationContent>): Promise<void> {
    checkOptions(changes, { ...CONTENT_CHECKS, summary: is.string }, 'update');
    const given = { ...changes };
    const updating = this.#lastUpdate.then(() => this.#replace(given));
    this.#lastUpdate = updating.catch(() => undefined);
    await updating;
  }

  async close(reason: 'closed' | 'expired'): Promise<void> {
    const { lastEvent } = this.watch;
    // A notification that is 'lost' may still be on the screen, since the server can outlast our socket.
    if (lastEvent?.type === 'closed' && lastEvent.reason !== 'lost') return;
    this.watch.end({ type: 'closed', reason });
    await this.#withdraw();
  }

  async #replace(changes: Partial<NotificationContent>): Promise<void> {
    if (this.watch.listening.closed) return;
    const next = { ...this.#content, ...changes };
    checkOptions(next, CONTENT_CHECKS, 'update');
    try {
      await this.#send(next);
    } catch (error) {
      if (!isRefusedAsRepeat(error)) throw error;
      // The update resolves now, or a loop that awaits each step of its progress would take a second for each.
      this.#resendTimer ??= new Timer(RESEND_DELAY, () => this.#resend()).unref();
    }
    this.#content = next;
    // If the notification closed while the update was on its way, the update has shown it again.
    if (this.watch.lastEvent?.type === 'closed') await this.#withdraw();
  }

  #resend(): void {
    this.#resendTimer = undefined;
    this.update({}).catch((error: unknown) => this.watch.listening.closed || this.#report(error));
  }

  async #send(content: NotificationContent): Promise<void> {
    const args = notifyArguments(content, this.id, this.#capabilities, this.#files);
    this.id = await this.#server.Notify(...args);
    this.#resendTimer?.cancel();
    this.#resendTimer = undefined;
    this.#restartExpiry(content.timeout);
    this.watch.isResident = unwrap(content.hints?.resident) === true;
    this.watch.setId(this.id);
  }

  /** A server with `persistence`, such as GNOME's, moves a notification to its list and never reports that it expired. */
  #restartExpiry(timeout = Infinity): void {
    this.#expiryTimer?.cancel();
    if (!this.#capabilities.has('persistence') || this.watch.listening.closed) return;
    this.#expiryTimer = new Timer(timeout + EXPIRY_GRACE, () => void this.close('expired').catch(this.#report)).unref();
  }

  /** The notification counts as closed already if the server does not know it, or has left. */
  #withdraw(): Promise<void> {
    const closing = this.#server.CloseNotification(this.id).catch((error: unknown) => {
      if (!(error instanceof DBusError || error instanceof ConnectionClosedError)) throw error;
    });
    return unlessDisconnected(this.#bus, closing);
  }
}
