/** Links through memory: between threads of one JVM, or between processes of one host. */
@NullMarked
package io.flotilla.transport.internal.memory;

import org.jspecify.annotations.NullMarked;
