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

type Keys = Readonly<Record<string, SingleType>>;

/** The options of `request`. An abort also closes the dialog. */
export interface RequestOptions<K extends Keys = Keys> extends Abortable {
  /** The types of the results, as `types.vardict` takes them. Any other key is kept as a `Variant`. */
  readonly results?: K | undefined;
}

/** How a request ended. */
export interface PortalResponse<Results> {
  /** `'ended'` is any other way: a dialog whose window was closed, a refusal, or a failure behind the portal. */
  readonly status: 'success' | 'cancelled' | 'ended';
  readonly results: Results;
}

/**
 * Calls a method that answers by a `Request` object, and waits for that answer as long as the user takes.
 *
 * @example
 * await request(bus, Screenshot, (portal, handle_token) => portal.Screenshot('', { handle_token }), { results: { uri: 's' } });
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
