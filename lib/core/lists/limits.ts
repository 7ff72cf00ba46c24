/** The largest source of each origin. The limit holds before unpacking, and after it. */
export const MAX_BYTES = { file: 128 * 2 ** 20, download: 32 * 2 ** 20 }
