/// <reference lib="esnext.disposable" preserve="true" />

export { startBus, type TestBus, type TestBusOptions } from './start-bus.js';
