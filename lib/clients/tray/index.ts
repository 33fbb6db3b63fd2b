/**
 * Shows an icon with a menu in the desktop's tray, through the StatusNotifierItem protocol.
 *
 * @module
 */

export type { TrayContent, TrayOptions } from './content.js';
export { DBusMenu, type MenuLayout, StatusNotifierItem, StatusNotifierWatcher } from './interfaces.js';
export type { Menu, MenuItem } from './menu-entries.js';
export type { Picture, Pixels } from '../shared/pictures.js';
export { type ServedTrayIcon, type TrayIcon, trayIcon } from './tray-icon.js';
