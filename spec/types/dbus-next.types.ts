import { interface as service, Message, MessageFlag, MessageType, sessionBus } from 'dbus-rx/dbus-next';

// dbus-next declares neither of these, so its programs do.
declare module 'dbus-rx/dbus-next' {
  interface MessageBus {
    name: string;
    _addMatch(rule: string): Promise<void>;
  }
}

const bus = sessionBus().on('error', (error: Error) => console.log(error.message));
await bus._addMatch(`sender='${bus.name.trim()}'`);

export function enums(code: number, isQuiet: boolean): [Message, string, MessageFlag.NO_AUTO_START] {
  let type = MessageType.METHOD_RETURN;
  let flags = MessageFlag.NO_REPLY_EXPECTED;
  if (!isQuiet) [type, flags] = [code, 0];
  return [new Message({ type, flags }), MessageType[type], MessageFlag.NO_AUTO_START];
}

export const codes = ({ type }: Message): [1 | 2 | 3 | 4, MessageType, 4, 1, MessageFlag] => [
  type,
  2,
  MessageType.SIGNAL,
  MessageFlag.NO_REPLY_EXPECTED,
  3,
];

export class Decorated extends service.Interface {
  @service.property({ signature: 's' }) Name = '';
  @service.property({ signature: 'u', access: service.ACCESS_READ }) get Count(): number {
    return 1;
  }
  @service.method() Reset(): void {}
  @service.signal({ signature: 's' }) Said(text: string): string {
    return text;
  }
}
