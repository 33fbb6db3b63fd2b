import {
  type Bus,
  type InterfaceDefinition,
  MarshalError,
  type Read,
  type RemoteProxy,
  type SingleType,
  types,
} from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { RunningPortal } from './running-portal.js';

/** The type of each result, by its key, such as `{ uri: 's' }`. */
type Keys = Readonly<Record<string, SingleType>>;

/** The options of {@link request}. Aborting the `signal` also closes the dialog. */
export interface RequestOptions<K extends Keys = Keys> extends Abortable {
  /** The types of the results, as `types.vardict` takes them. Any other key is kept as a `Variant`. */
  readonly results?: K | undefined;
}

/** How a request ended. */
export interface PortalResponse<Results> {
  /**
   * `'cancelled'` means that the user cancelled. `'ended'` covers every other failure: the dialog's window was closed,
   * the portal refused, or the portal's backend failed.
   */
  readonly status: 'success' | 'cancelled' | 'ended';
  /** The portal's results by key, such as the `uri` of a screenshot. */
  readonly results: Results;
}

/**
 * Calls a portal method that returns a `Request` object, and resolves with that request's response. There is no
 * timeout, since the portal waits for the user. `call` must pass its token to the method as `handle_token`, and return
 * the method's result.
 *
 * @example
 * await request(bus, Screenshot, (portal, handle_token) => portal.Screenshot('', { handle_token }), {
 *   results: { uri: 's' },
 * });
 */
export function request<T, const K extends Keys = Record<string, 'v'>>(
  bus: Bus,
  definition: InterfaceDefinition<T>,
  call: (portal: RemoteProxy<T>, token: string) => Promise<string>,
  options?: RequestOptions<K>,
): Promise<PortalResponse<{ -readonly [Key in keyof K]?: Read<K[Key]> }>>;
export async function request<T>(
  bus: Bus,
  definition: InterfaceDefinition<T>,
  call: (portal: RemoteProxy<T>, token: string) => Promise<string>,
  options: RequestOptions = {},
): Promise<PortalResponse<unknown>> {
  checkOptions(options, ['results', 'signal'], 'request options');
  if (typeof call !== 'function') throw new MarshalError('request: expected a function that calls the portal');
  const { signal } = options;
  const Results = types.vardict(options.results ?? {});
  const portal = await RunningPortal.find(bus, definition, signal);
  const { status, results } = await portal.ask((token) => call(portal.proxy, token), { signal });
  return { status, results: Results.decode(results, false) };
}
