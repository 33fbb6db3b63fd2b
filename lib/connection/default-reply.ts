import { readFileSync } from 'node:fs';
import { show } from '../base/show.js';
import { errorReply, methodReturn } from '../calls/replies.js';
import { standardError } from '../base/standard-errors.js';
import { Peer } from '../schema/standard-interfaces.js';
import type { Header, MessageInit } from '../wire/message.js';

const MACHINE_ID_FILES = ['/etc/machine-id', '/var/lib/dbus/machine-id'];

let machineId: string | undefined;

function readMachineId(): string | undefined {
  for (const file of MACHINE_ID_FILES) {
    try {
      const id = readFileSync(file, 'latin1').trim();
      if (/^[\da-f]{32}$/.test(id)) return id;
    } catch {
      // The next file may exist.
    }
  }
  return undefined;
}

/** Replies to a call that no exported object handles. `Ping` and `GetMachineId` work on every path; the rest fail. */
export function defaultReply(call: Header): MessageInit {
  const { member, signature } = call;
  const isPeerMethod = member === 'Ping' || member === 'GetMachineId';
  if (call.interface === undefined ? !isPeerMethod : call.interface !== Peer.name) {
    return errorReply(call, standardError('UnknownObject', `there is no object at ${show(call.path)}`));
  }
  if (!isPeerMethod) {
    return errorReply(call, standardError('UnknownMethod', `${Peer.name} has no method ${show(member)}`));
  }
  if (signature !== '') {
    return errorReply(call, standardError('InvalidArgs', `${member} takes no arguments, got ${show(signature)}`));
  }
  if (member === 'Ping') return methodReturn(call, '', []);
  machineId ??= readMachineId();
  return machineId === undefined
    ? errorReply(call, standardError('Failed', `there is no machine ID in ${MACHINE_ID_FILES.join(' or ')}`))
    : methodReturn(call, 's', [machineId]);
}
