export const MessageType = { METHOD_CALL: 1, METHOD_RETURN: 2, ERROR: 3, SIGNAL: 4 } as const;
export type MessageType = (typeof MessageType)[keyof typeof MessageType];

// eslint-disable-next-line @typescript-eslint/no-namespace -- dbus-next declares an enum, whose members are types too
export declare namespace MessageType {
  type METHOD_CALL = 1;
  type METHOD_RETURN = 2;
  type ERROR = 3;
  type SIGNAL = 4;
}

export const MessageFlag = { NO_REPLY_EXPECTED: 1, NO_AUTO_START: 2 } as const;
export type MessageFlag = number;

export const NameFlag = { ALLOW_REPLACEMENT: 1, REPLACE_EXISTING: 2, DO_NOT_QUEUE: 4 };
export type NameFlag = number;

export const RequestNameReply = { PRIMARY_OWNER: 1, IN_QUEUE: 2, EXISTS: 3, ALREADY_OWNER: 4 };
export type RequestNameReply = number;

export const ReleaseNameReply = { RELEASED: 1, NON_EXISTENT: 2, NOT_OWNER: 3 };
