/** The codes of the four types of message. */
export const MessageType = { METHOD_CALL: 1, METHOD_RETURN: 2, ERROR: 3, SIGNAL: 4 } as const;
/** One of the codes of `MessageType`. */
export type MessageType = (typeof MessageType)[keyof typeof MessageType];

/** Each code of `MessageType` as a type. */
// eslint-disable-next-line @typescript-eslint/no-namespace -- dbus-next declares an enum, whose members are types too
export declare namespace MessageType {
  /** A method call. */
  type METHOD_CALL = 1;
  /** A successful reply. */
  type METHOD_RETURN = 2;
  /** An error reply. */
  type ERROR = 3;
  /** A signal. */
  type SIGNAL = 4;
}

/** The bits of a message's `flags`. */
export const MessageFlag = { NO_REPLY_EXPECTED: 1, NO_AUTO_START: 2 } as const;
/** A combination of the bits of `MessageFlag`. */
export type MessageFlag = number;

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
