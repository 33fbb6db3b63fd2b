import { checkOptions, checkValue, is } from '../../base/checks.js';
import {
  type Bus,
  type InterfaceDefinition,
  type Read,
  type RemoteProxy,
  type SingleType,
  types,
} from '../../index.js';
import { WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { RunningPortal } from './running-portal.js';
import { PORTAL } from './service.js';

/** The type of each result, by its key, such as `{ uri: 's' }`. */
type Keys = Readonly<Record<string, SingleType>>;

/** The options of {@link request}. An abort or a timeout also closes the dialog. */
export interface RequestOptions<K extends Keys = Keys> extends WaitOptions {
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
 * Calls a portal method that returns a `Request` object, and resolves with that request's response. There is no default
 * timeout, since the portal waits for the user. `call` must pass its token to the method as `handle_token`, and return
 * the method's result.
 *
 * The response is not lost if it comes ahead of the method's reply, or on another path than the token asks for. If the
 * portal lacks the interface, the error names it. `fileChooserResults` has the `results` of FileChooser.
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
  checkOptions(options, { results: is.checkedLater, ...WAIT_CHECKS }, 'request');
  checkValue(call, is.function, 'call');
  const Results = types.vardict(options.results ?? {});
  const { status, results } = await waitFor(PORTAL, options, async (wait) => {
    const portal = await RunningPortal.find(bus, definition, wait);
    return portal.request((token) => call(portal.proxy, token), wait);
  });
  return { status, results: Results.decode(results, false) };
}
