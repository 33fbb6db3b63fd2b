import type { ServiceInfo } from '../shared/wait.js';
import { BLUEZ } from './interfaces.js';

export const BLUETOOTHD: ServiceInfo = {
  name: BLUEZ,
  provider: 'bluetoothd, from the package bluez, on the system bus',
  permission: `--system-talk-name=${BLUEZ}`,
};
