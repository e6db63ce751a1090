# Settings for openapi-python-client, which otherwise leaves out answers that are files.
content_type_overrides:
  application/pdf: application/octet-stream
  application/vnd.openxmlformats-officedocument.spreadsheetml.sheet: application/octet-stream
  application/xml: application/octet-stream
  application/zip: application/octet-stream
package_name_override: vfh_client
post_hooks: []
