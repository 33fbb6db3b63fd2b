export type { TrayContent, TrayOptions } from './content.js';
export { DBusMenu, type MenuLayout, StatusNotifierItem, StatusNotifierWatcher } from './interfaces.js';
export type { Menu, MenuItem } from './menu-entries.js';
export type { Pixels } from './pixels.js';
export { type TrayIcon, trayIcon } from './tray-icon.js';
