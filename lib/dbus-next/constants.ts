/** The codes of the four types of message. */
export enum MessageType {
  /** A method call. */
  METHOD_CALL = 1,
  /** A successful reply. */
  METHOD_RETURN = 2,
  /** An error reply. */
  ERROR = 3,
  /** A signal. */
  SIGNAL = 4,
}
// dbus-next only declares an enum. Its object has no entries from code to name, and programs list its keys.
for (const code of [1, 2, 3, 4]) Reflect.deleteProperty(MessageType, code);

/** The type of the object `MessageFlag`. A variable that starts as one of these bits can take any other number. */
// eslint-disable-next-line @typescript-eslint/no-unused-vars -- only its type is needed
declare class MessageFlagBits {
  static readonly [code: number]: string;
  static readonly NO_REPLY_EXPECTED = 1;
  static readonly NO_AUTO_START = 2;
  private constructor();
}

/** The bits of a message's `flags`. */
export const MessageFlag = { NO_REPLY_EXPECTED: 1, NO_AUTO_START: 2 } as Omit<typeof MessageFlagBits, 'prototype'>;
/** A combination of the bits of `MessageFlag`. */
export type MessageFlag = number;

/** Each bit of `MessageFlag` as a type. */
// eslint-disable-next-line @typescript-eslint/no-namespace -- dbus-next declares an enum, whose members are types too
export declare namespace MessageFlag {
  /** The caller wants no reply. */
  type NO_REPLY_EXPECTED = 1;
  /** The bus must not start the destination. */
  type NO_AUTO_START = 2;
}

/** The bits of the `flags` of `requestName`. */
export const NameFlag = { ALLOW_REPLACEMENT: 1, REPLACE_EXISTING: 2, DO_NOT_QUEUE: 4 };
/** A combination of the bits of `NameFlag`. */
export type NameFlag = number;

/** The codes that `requestName` resolves with. */
export const RequestNameReply = { PRIMARY_OWNER: 1, IN_QUEUE: 2, EXISTS: 3, ALREADY_OWNER: 4 };
/** One of the codes of `RequestNameReply`. */
export type RequestNameReply = number;

/** The codes that `releaseName` resolves with. */
export const ReleaseNameReply = { RELEASED: 1, NON_EXISTENT: 2, NOT_OWNER: 3 };
/** One of the codes of `ReleaseNameReply`. */
export type ReleaseNameReply = number;
