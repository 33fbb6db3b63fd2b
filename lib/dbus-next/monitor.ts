import type { EventEmitter } from 'node:events';
import { DAEMON } from './calls.js';
import type { Message } from './message.js';

export function isBecomeMonitor({ destination, member }: Message): boolean {
  return member === 'BecomeMonitor' && destination === DAEMON.destination;
}

/**
 * Calls back when a new monitor has lost its unique name, or its connection. The bus sends that `NameLost` right behind
 * the reply to `BecomeMonitor`, and dbus-next emits both before the caller can add a listener.
 */
export function afterNameLost(events: EventEmitter, stream: EventEmitter, name: string, callback: () => void): void {
  const finish = (): void => {
    events.off('message', onMessage);
    stream.off('close', finish);
    callback();
  };
  const onMessage = ({ sender, member, body }: Message): void => {
    if (sender === DAEMON.destination && member === 'NameLost' && body[0] === name) finish();
  };
  events.on('message', onMessage);
  stream.on('close', finish);
}
