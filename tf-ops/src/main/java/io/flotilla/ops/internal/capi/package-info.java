/**
 * All use of JNA and raw addresses: a kernel written in Java, through TensorFlow's C plug-in API.
 *
 * <p>An op cannot be unregistered, so its class loader must last as long as the JVM. A shutdown
 * hook that does nothing holds on to it.
 */
@NullMarked
package io.flotilla.ops.internal.capi;

import org.jspecify.annotations.NullMarked;
