/**
 * Opens file dialogs and URIs, reads desktop settings, and calls any other portal of xdg-desktop-portal.
 *
 * @module
 */

export {
  type FileDialogOptions,
  type FileFilter,
  openFile,
  type OpenFileOptions,
  saveFile,
  type SaveFileOptions,
} from './file-dialogs.js';
export { type Inhibitable, inhibit, type Inhibition, type InhibitOptions } from './inhibit.js';
export { Request, Session } from './common-interfaces.js';
export {
  Account,
  Background,
  DynamicLauncher,
  Email,
  Inhibit,
  Notification,
  Secret,
  Settings,
} from './desktop-interfaces.js';
export { Documents, FileChooser, fileChooserResults, FileTransfer, OpenURI, Print, Trash } from './files-interfaces.js';
export {
  Camera,
  Device,
  GameMode,
  Location,
  MemoryMonitor,
  NetworkMonitor,
  PowerProfileMonitor,
  ProxyResolver,
  Realtime,
} from './machine-interfaces.js';
export { GlobalShortcuts, RemoteDesktop, ScreenCast, Screenshot, Wallpaper } from './screen-interfaces.js';
export { openUri, type OpenUriOptions } from './open-uri.js';
export { registerApp, type RegisterAppOptions } from './registry.js';
export { type PortalResponse, request, type RequestOptions } from './request.js';
export { type PortalSession, session } from './session.js';
export { type ColorScheme, colorScheme, setting } from './settings.js';
