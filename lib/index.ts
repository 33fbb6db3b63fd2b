/// <reference lib="esnext.disposable" preserve="true" />
/// <reference types="node" preserve="true" />

/**
 * Connects to a bus, calls methods, receives signals and exports objects. Start with {@link sessionBus} or
 * {@link systemBus}.
 *
 * @module
 */

export { type Bus, connect, listen, sessionBus, starterBus, systemBus } from './bus.js';
export type { CallOptions, MethodCall, Signal } from './calls/call.js';
export type { ConnectionState } from './connection/connection.js';
export type { Listener, ListenOptions } from './connection/listener.js';
export type { MonitorEvent } from './connection/monitor.js';
export type { ConnectOptions } from './connection/open.js';
export type { RequestNameOptions } from './connection/own-names.js';
export type { ReconnectOptions } from './connection/reconnect.js';
export type { AfterOptions } from './streams/after.js';
export { createStream } from './streams/create-stream.js';
export { iterate, type QueueOptions, type StreamQueue } from './streams/stream-queue.js';
export type { Stream } from './streams/stream.js';
export type { FollowServiceOptions } from './connection/follow-service.js';
export type { SignalOptions } from './connection/bus-streams.js';
export {
  CallTimeoutError,
  ConnectError,
  ConnectionClosedError,
  DBusError,
  type FailedCall,
  MarshalError,
  NameTakenError,
  OverflowError,
  ProtocolError,
} from './errors.js';
export { MatchRule, type MatchRuleInput } from './match/match-rule.js';
export type { MatchRuleFields } from './match/rule-fields.js';
export type {
  ChangeEvent,
  LiveObjects,
  ManagedObject,
  ObjectEvent,
  SnapshotEvent,
  TreeEvent,
} from './proxy/object-events.js';
export type {
  PropertiesOf,
  PropertyValues,
  ProxyHelpers,
  ProxyOf,
  ReadableProperty,
  RemoteProxy,
  WritableProperty,
} from './proxy/proxy-types.js';
export type { RemoteObject } from './proxy/remote-object.js';
export type { ObjectTarget } from './proxy/remote.js';
export { runService, type ServiceOptions } from './run-service.js';
export type { KeepAlive, ServiceContext } from './running-service.js';
export {
  type ConnectionCredentials,
  NameFlags,
  ReleaseNameReply,
  RequestNameReply,
  StartServiceReply,
} from './schema/daemon-interface.js';
export {
  type ArgumentDefinition,
  defineInterface,
  type InterfaceDefinition,
  type MethodDefinition,
  type PropertyDefinition,
  type SignalDefinition,
} from './schema/definition.js';
export type { Introspection } from './schema/introspection.js';
export { parseIntrospection } from './schema/parse-introspection.js';
export type { Read, SingleType, TypeMapping, Written } from './schema/mapping.js';
export { refine, type Refined, type Refinement } from './schema/refine.js';
export type { InterfaceSpec, InterfaceTypes, NamedArguments, Remembering, TypesOf } from './schema/spec.js';
export * as types from './schema/types.js';
export { definitionOf, type TypesOfClass } from './service/decorators/class-types.js';
export type { CloseOptions } from './service/closing.js';
export {
  dbusInterface,
  method,
  property,
  type PropertyMemberDecorator,
  signal,
} from './service/decorators/decorators.js';
export type { RawCall } from './service/raw-calls.js';
export type {
  CallContext,
  Exported,
  ExportOptions,
  Implementation,
  ImplementationOf,
  PatternObject,
  ReadContext,
  Registration,
} from './service/service-types.js';
export type { Credentials } from './transport/credentials.js';
export type { AuthMechanism } from './transport/mechanisms.js';
export { UnixFd } from './transport/unix-fd.js';
export { type Message, MessageFlags, type MessageInit, type MessageType } from './wire/message.js';
export { decodePathElement, encodePathElement } from './wire/path-element.js';
export { unwrap, type Unwrapped } from './wire/unwrap.js';
export { type Input, type Inputs, type Value, type Values, Variant, type VariantInput } from './wire/values.js';
export type { ByteOrder } from './wire/writer.js';
