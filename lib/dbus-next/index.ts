/// <reference lib="es2022" preserve="true" />

import { sessionAddress, type SessionBusOptions, type SystemBusOptions } from './connect.js';
import * as service from './interface.js';
import { MessageBus } from './message-bus.js';

export type { AuthMethod, SessionBusOptions, SystemBusOptions } from './connect.js';
export { MessageFlag, MessageType, NameFlag, ReleaseNameReply, RequestNameReply } from './constants.js';
export { DBusError } from './errors.js';
export { service as interface };
export type { PropertyAccess } from './interface.js';
export type { MessageBus, ObjectPath, ProxyObject } from './message-bus.js';
export { Message, type MessageLike } from './message.js';
export type { ClientInterface } from './proxy-interface.js';
export * as validators from './validators.js';
export { setBigIntCompat } from './values.js';
export { Variant } from './variant.js';

/** Starts to connect to the user's bus. It throws if there is no address for that. */
export function sessionBus(options?: SessionBusOptions | null): MessageBus {
  const { busAddress = '' } = options ?? {};
  return new MessageBus(busAddress || sessionAddress(), options ?? {});
}

/** Starts to connect to the machine's bus. */
export function systemBus(options?: SystemBusOptions | null): MessageBus {
  const { DBUS_SYSTEM_BUS_ADDRESS: address = '' } = process.env;
  return new MessageBus(address || 'unix:path=/var/run/dbus/system_bus_socket', {
    negotiateUnixFd: options?.negotiateUnixFd === true,
  });
}
