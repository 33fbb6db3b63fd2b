import { all, isPromise } from '../../base/maybe-promise.js';
import { Timer } from '../../base/timers.js';
import type { Variants } from '../../schema/property-values.js';
import { ObjectManager, Properties } from '../../schema/standard-interfaces.js';
import type { MessageInit } from '../../wire/message.js';
import type { ExportedInterface } from '../objects/exported-interface.js';
import { PropertyRead } from '../objects/property-read.js';
import type { QueueEntry } from './ordered-queue.js';

/** How many milliseconds an announcement waits for async getters. A value that takes longer is sent as invalidated. */
const GETTER_TIMEOUT = 1000;

/** What an announcement needs from its announcer. */
export interface AnnouncementHost {
  /** The paths of the ObjectManagers above a path. */
  managersOf(path: string): string[];
  send(signal: MessageInit): void;
  /** Called when an announcement has stopped waiting for its getters. */
  onReady(): void;
}

/**
 * One of the standard signals about an object. It has three stages: it collects what has happened, it reads the values
 * of the properties, and it is ready to be sent.
 */
export abstract class Announcement implements QueueEntry {
  readonly path: string;
  protected readonly host: AnnouncementHost;
  protected reads: readonly PropertyRead[] = [];
  #stage: 'collecting' | 'reading' | 'ready' = 'collecting';
  #timer: Timer | undefined;

  constructor(host: AnnouncementHost, path: string) {
    this.host = host;
    this.path = path;
  }

  get isCollecting(): boolean {
    return this.#stage === 'collecting';
  }

  get isReady(): boolean {
    return this.#stage === 'ready';
  }

  /** Stops collecting, and reads the values. */
  read(): void {
    if (!this.isCollecting) return;
    this.#stage = 'reading';
    this.reads = this.startReads();
    const finished = all(this.reads.map((read) => read.finished));
    if (!isPromise(finished)) {
      this.#stage = 'ready';
      return;
    }
    const becomeReady = (): void => {
      this.stopWaiting();
      this.host.onReady();
    };
    this.#timer = new Timer(GETTER_TIMEOUT, becomeReady);
    void finished.then(becomeReady);
  }

  /** Becomes ready without the values that are still pending. */
  stopWaiting(): void {
    this.#timer?.cancel();
    this.#stage = 'ready';
  }

  /** Whether this has read, or is reading, one of the given properties, even from an earlier export of their interface. */
  hasRead({ interfaceName }: ExportedInterface, path: string, names: readonly string[]): boolean {
    const isOfThem = (read: PropertyRead): boolean =>
      read.exported.interfaceName === interfaceName && names.some((name) => read.includes(name));
    return this.path === path && this.reads.some(isOfThem);
  }

  send(): void {
    for (const signal of this.signals()) this.host.send(signal);
    for (const read of this.reads) read.release();
  }

  protected abstract startReads(): PropertyRead[];

  protected abstract signals(): MessageInit[];

  protected readProperties(exported: ExportedInterface, names: readonly string[]): PropertyRead {
    const report = (error: unknown, name: string): void => exported.report(error, this.path, name);
    return new PropertyRead(exported, names, exported.contextAt(this.path), report).takeCurrentValues();
  }
}

function propertiesChanged(
  path: string,
  { interfaceName }: ExportedInterface,
  values: Variants,
  invalidated: string[],
): MessageInit {
  const body = [interfaceName, values, invalidated];
  return { type: 'signal', path, interface: Properties.name, member: 'PropertiesChanged', signature: 'sa{sv}as', body };
}

function managerSignals(
  managers: readonly string[],
  member: string,
  signature: string,
  body: unknown[],
): MessageInit[] {
  return managers.map((path) => ({ type: 'signal', path, interface: ObjectManager.name, member, signature, body }));
}

export class PropertiesChanged extends Announcement {
  /** The changed properties, each with whether its value is sent. */
  readonly sendsValueByName = new Map<string, boolean>();
  readonly #exported: ExportedInterface;

  constructor(host: AnnouncementHost, path: string, exported: ExportedInterface) {
    super(host, path);
    this.#exported = exported;
  }

  protected startReads(): PropertyRead[] {
    const withValue = [...this.sendsValueByName.keys()].filter((name) => this.sendsValueByName.get(name));
    return [this.readProperties(this.#exported, withValue)];
  }

  protected signals(): MessageInit[] {
    if (this.sendsValueByName.size === 0) return [];
    const values = this.reads[0]?.values ?? {};
    const invalidated = [...this.sendsValueByName.keys()].filter((name) => !Object.hasOwn(values, name));
    return [propertiesChanged(this.path, this.#exported, values, invalidated)];
  }
}

export class InterfacesAdded extends Announcement {
  readonly interfaces = new Set<ExportedInterface>();
  #managers: readonly string[] = [];

  protected startReads(): PropertyRead[] {
    this.#managers = this.host.managersOf(this.path);
    return Array.from(this.interfaces, (exported) => this.readProperties(exported, exported.readableProperties));
  }

  protected signals(): MessageInit[] {
    const { path, reads } = this;
    if (reads.length === 0) return [];
    const interfaces = new Map(reads.map(({ exported, values }) => [exported.interfaceName, values]));
    // `InterfacesAdded` has no list of invalidated properties, so a second signal tells clients to fetch the late ones.
    const late = reads.filter(({ pending }) => pending.length > 0);
    return [
      ...managerSignals(this.#managers, 'InterfacesAdded', 'oa{sa{sv}}', [path, interfaces]),
      ...late.map(({ exported, pending }) => propertiesChanged(path, exported, {}, pending)),
    ];
  }
}

export class InterfacesRemoved extends Announcement {
  readonly interfaceNames = new Set<string>();
  #managers: readonly string[] = [];

  protected startReads(): PropertyRead[] {
    this.#managers = this.host.managersOf(this.path);
    return [];
  }

  protected signals(): MessageInit[] {
    return managerSignals(this.#managers, 'InterfacesRemoved', 'oas', [this.path, [...this.interfaceNames]]);
  }
}
