/**
 * Links through memory: between threads of one JVM, or between processes of one host.
 *
 * <p>Each link is a ring buffer of its own. Aeron's IPC would need one driver, on which all the
 * workers of a host would then depend.
 */
@NullMarked
package io.flotilla.transport.internal.memory;

import org.jspecify.annotations.NullMarked;
