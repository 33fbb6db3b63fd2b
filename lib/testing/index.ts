/// <reference lib="esnext.disposable" preserve="true" />

/**
 * Starts a private bus for tests, without needing dbus-daemon.
 *
 * @module
 */

export { startBus, type TestBus, type TestBusOptions } from './start-bus.js';
