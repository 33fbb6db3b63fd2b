/**
 * Shows desktop notifications, and reports the user's response to them.
 *
 * @module
 */

export type { Picture, Pixels } from '../shared/pictures.js';
export type { NotificationContent } from './content.js';
export { Notifications } from './interfaces.js';
export type { Outcome } from './notification-watch.js';
export { capabilities, type Notification, notify, type NotifyOptions, type ShownNotification } from './notify.js';
