"""The files of a TLS client."""

import ssl

from edged.base import InputError, Section
from edged.files.tomlfile import ExistingFile


class Certificates(Section):
    ca_file: ExistingFile | None = None
    cert_file: ExistingFile | None = None
    key_file: ExistingFile | None = None

    def verifying_context(self) -> ssl.SSLContext:
        """The server's certificate and name are always verified."""
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password=lambda: "")
        except OSError as error:
            raise InputError(f"a certificate or key cannot be loaded ({error}); give unencrypted PEM files") from None
        return context
