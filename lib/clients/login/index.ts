/**
 * Delays or blocks sleep and shutdown, and reports requests to lock the screen, through logind on the system bus.
 *
 * @module
 */

export { beforeSleep, type BeforeSleepOptions } from './before-sleep.js';
export { inhibit, type InhibitOptions, type Inhibitor } from './inhibit.js';
export { Manager, Seat, Session, User } from './interfaces.js';
export { lockRequests, type LockRequestOptions } from './lock-requests.js';
