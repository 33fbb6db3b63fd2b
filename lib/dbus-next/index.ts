/// <reference lib="es2022" preserve="true" />

/**
 * The API of the package dbus-next, built on dbus-rx, so that an existing program can migrate one part at a time.
 *
 * @module
 */

import { sessionAddress, systemAddress } from './addresses.js';
import type { SessionBusOptions, SystemBusOptions } from './connect.js';
import { MessageBus } from './message-bus.js';
import * as service from './service.js';

export type {
  AuthMethod,
  SessionBusOptions as ConnectionOptions,
  SessionBusOptions,
  SystemBusOptions,
} from './connect.js';
export { MessageFlag, MessageType, NameFlag, ReleaseNameReply, RequestNameReply } from './constants.js';
export { DBusError } from './errors.js';
export { service as interface };
export type { Interface } from './interface.js';
export type { MethodOptions, PropertyAccess, PropertyOptions, SignalOptions } from './members.js';
export type { MessageBus, ObjectPath, ProxyObject } from './message-bus.js';
export { Message, type MessageLike } from './message.js';
export type { ClientInterface, ClientInterface as ProxyInterface } from './proxy-interface.js';
export * as validators from './validators.js';
export { setBigIntCompat } from './values.js';
export { Variant } from './variant.js';

/** Starts to connect to the session bus, and returns at once. Throws if it finds no address that it can use. */
export function sessionBus(options?: SessionBusOptions | null): MessageBus {
  return new MessageBus(options?.busAddress || sessionAddress(), options ?? {});
}

/** Starts to connect to the system bus, and returns at once. Throws if `DBUS_SYSTEM_BUS_ADDRESS` cannot be used. */
export function systemBus(options?: SystemBusOptions | null): MessageBus {
  return new MessageBus(systemAddress(), { negotiateUnixFd: Boolean(options?.negotiateUnixFd) });
}

// This entry point exports the same values as dbus-next. The package dbus-rx-next also exports the class, from here.
Object.defineProperty(sessionBus, 'MessageBus', { value: MessageBus });
