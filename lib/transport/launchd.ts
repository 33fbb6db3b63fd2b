import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { ConnectError, messageOf } from '../errors.js';
import { type Address, requireParameter } from './address.js';
import type { Socket } from './socket.js';
import { connectUnix } from './unix.js';

async function askLaunchd(variable: string, signal: AbortSignal): Promise<string> {
  try {
    const { stdout } = await promisify(execFile)('launchctl', ['getenv', variable], { signal });
    return stdout.trim();
  } catch (error) {
    throw new ConnectError(`cannot ask launchd for ${variable}: ${messageOf(error)}`, { cause: error });
  }
}

/** `launchd:env=...`: the socket's path is in the named variable, in our environment or else in launchd's. */
export async function connectLaunchd(address: Address, signal: AbortSignal, unixFds: boolean): Promise<Socket> {
  const variable = requireParameter(address, 'env');
  const path = process.env[variable] || (await askLaunchd(variable, signal));
  if (path === '') throw new ConnectError(`launchd has no ${variable}; check that its D-Bus agent is loaded`);
  return connectUnix({ transport: 'unix', parameters: new Map([['path', path]]) }, signal, unixFds);
}
