import type { ServiceInfo } from '../shared/wait.js';
import { at } from './common-interfaces.js';

/** Every Flatpak app may talk to the portal. Its dialogs wait for a person, so there is no default timeout. */
export const PORTAL: ServiceInfo = {
  name: at.destination,
  provider: 'xdg-desktop-portal, with a backend such as xdg-desktop-portal-gtk, on the session bus',
  defaultTimeout: Infinity,
};
