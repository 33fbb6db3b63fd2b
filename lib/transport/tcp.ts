import { readFile } from 'node:fs/promises';
import { show } from '../base/show.js';
import { ConnectError, messageOf } from '../errors.js';
import { type Address, requireParameter } from './address.js';
import { openSocket, type Socket } from './socket.js';

const NONCE_SIZE = 16;

export function parsePort(text: string, min: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= 65535) return Number(text);
  throw new ConnectError(`expected a port from ${min} to 65535, got ${show(text)}`);
}

/** The IP version that an address asks for, or 0 for either. */
export function familyOf({ parameters }: Address): number {
  const family = parameters.get('family');
  if (family === undefined) return 0;
  if (family === 'ipv4' || family === 'ipv6') return family === 'ipv4' ? 4 : 6;
  throw new ConnectError(`expected the family ipv4 or ipv6, got ${show(family)}`);
}

/** `tcp:host=...,port=...`, with an optional `family`. */
export async function connectTcp(address: Address, signal: AbortSignal): Promise<Socket> {
  const port = parsePort(requireParameter(address, 'port'), 1);
  const host = address.parameters.get('host') ?? 'localhost';
  return openSocket({ host, port, family: familyOf(address), noDelay: true }, signal);
}

/** `nonce-tcp:...,noncefile=...`: TCP, where the client first sends the contents of a private file. */
export async function connectNonceTcp(address: Address, signal: AbortSignal): Promise<Socket> {
  const file = requireParameter(address, 'noncefile');
  const nonce = await readFile(file, { signal }).catch((error: unknown) => {
    throw new ConnectError(`cannot read the nonce file: ${messageOf(error)}`, { cause: error });
  });
  if (nonce.length !== NONCE_SIZE) {
    throw new ConnectError(`the nonce file ${show(file)} has ${nonce.length} bytes, and a nonce has ${NONCE_SIZE}`);
  }
  const socket = await connectTcp(address, signal);
  socket.write(nonce);
  return socket;
}
