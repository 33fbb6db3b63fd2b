/**
 * Finds and publishes DNS-SD services on the local network, through Avahi on the system bus.
 *
 * @module
 */

export { browse, type Service } from './browse.js';
export {
  AddressResolver,
  DomainBrowser,
  EntryGroup,
  HostNameResolver,
  RecordBrowser,
  Server,
  Server2,
  ServiceBrowser,
  ServiceResolver,
  ServiceTypeBrowser,
} from './interfaces.js';
export { type Publication, publish, type PublishOptions } from './publish.js';
export type { PublicationState } from './registration.js';
export type { Txt } from './txt.js';
