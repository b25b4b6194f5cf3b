// Starts Swagger UI, whose default validator is a service on another host.

SwaggerUIBundle({ url: "openapi.json", dom_id: "#api", deepLinking: true, validatorUrl: null });
