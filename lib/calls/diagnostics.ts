import { channel } from 'node:diagnostics_channel';

/** Check `hasSubscribers` before building an event, so that a channel nobody listens to costs nothing. */
export const diagnostics = {
  sent: channel('dbus-rx:message:sent'),
  received: channel('dbus-rx:message:received'),
  unreadable: channel('dbus-rx:message:unreadable'),
  callStart: channel('dbus-rx:call:start'),
  callEnd: channel('dbus-rx:call:end'),
  reconnectFailed: channel('dbus-rx:reconnect:failed'),
};
