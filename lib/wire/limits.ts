/** The specification's limits, in bytes. */
export const MAX_MESSAGE_SIZE = 128 * 1024 * 1024;
export const MAX_ARRAY_SIZE = 64 * 1024 * 1024;
export const MAX_NAME_LENGTH = 255;
export const MAX_SIGNATURE_LENGTH = 255;

/** How deep arrays may nest in one signature. The same limit holds for structs and dict entries together. */
export const MAX_NESTING = 32;

/** How deep a value may nest, counting every container and following variants. dbus-broker 33 refuses this depth. */
export const MAX_DEPTH = 64;
