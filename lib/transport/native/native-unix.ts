import { Timer } from '../../base/timers.js';
import type { Credentials } from '../credentials.js';
import { explainFailure, type Socket } from '../socket.js';
import { Libc } from './libc.js';
import { NativeSocket } from './native-socket.js';
import { startPoll } from './poll.js';

/** Milliseconds to wait after `accept` has failed, as it keeps doing while the process is out of descriptors. */
const ACCEPT_RETRY_DELAY = 100;

/** Connects to `name`, which starts with NUL if it is abstract. `feature` names what needs koffi, for errors. */
export async function connectNatively(name: string, feature: string): Promise<Socket> {
  const libc = await Libc.load(feature);
  try {
    return new NativeSocket(libc, libc.connect(name));
  } catch (error) {
    throw explainFailure(error);
  }
}

/** Listens on `name`, and calls `onClient` with each client and the credentials that the kernel reports for it. */
export async function listenNatively(
  name: string,
  feature: string,
  onClient: (socket: Socket, credentials: Credentials) => void,
): Promise<{ close(): void }> {
  const libc = await Libc.load(feature);
  const fd = libc.listen(name);
  const poll = startPoll(libc, fd, () => {
    let client: number | undefined;
    let credentials: Credentials;
    try {
      client = libc.accept(fd);
      if (client === undefined) return;
      credentials = libc.peerCredentials(client);
    } catch {
      if (client !== undefined) libc.close(client);
      poll.watch(false, false);
      new Timer(ACCEPT_RETRY_DELAY, () => poll.watch(true, false));
      return;
    }
    onClient(new NativeSocket(libc, client), credentials);
  });
  return poll;
}
