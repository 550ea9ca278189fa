/** Keys and AES-GCM sealing, for control connections and for the links of any transport. */
@NullMarked
package io.flotilla.transport.internal.seal;

import org.jspecify.annotations.NullMarked;
