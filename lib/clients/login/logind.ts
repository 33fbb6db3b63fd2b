import type { ServiceInfo } from '../shared/wait.js';
import { Manager } from './interfaces.js';

export const LOGIND: ServiceInfo = {
  name: Manager.at.destination,
  provider: 'systemd-logind or elogind, on the system bus',
  permission: `--system-talk-name=${Manager.at.destination}`,
  isGuardedByPolkit: true,
};
