/**
 * Shows desktop notifications, and reports the user's response to them.
 *
 * @module
 */

export { Notifications } from './interfaces.js';
export { capabilities, type Notification, type NotificationContent, notify, type NotifyOptions } from './notify.js';
export type { Outcome } from './notification-watch.js';
